shoal_part(trust shoal_crypto)
