"""The recursive prediction-error method: ARMA, ARMAX, GLS, IV, output error, Box-Jenkins."""
