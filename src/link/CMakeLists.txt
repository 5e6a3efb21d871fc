shoal_part(link shoal_crypto shoal_trust)
