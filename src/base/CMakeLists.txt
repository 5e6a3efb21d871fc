shoal_part(base ${SHOAL_FMT})
