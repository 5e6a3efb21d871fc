shoal_part(base fmt::fmt)
