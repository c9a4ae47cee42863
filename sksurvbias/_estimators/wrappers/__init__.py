"""The estimators that wrap another model or another library's learner."""
