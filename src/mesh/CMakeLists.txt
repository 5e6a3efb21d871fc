shoal_part(mesh shoal_link shoal_packet shoal_routing)
