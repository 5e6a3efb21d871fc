shoal_part(routing shoal_base)
