shoal_part(transport shoal_mesh shoal_os)
