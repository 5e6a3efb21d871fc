shoal_part(crypto shoal_base PkgConfig::sodium)
