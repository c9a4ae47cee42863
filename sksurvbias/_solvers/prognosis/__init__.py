"""The law of the event time given referral and the covariates, and the futures that it gives to censored rows."""
