shoal_part(packet shoal_base)

if(TARGET packet_test)
    find_package(rapidcheck REQUIRED)
    target_link_libraries(packet_test PRIVATE rapidcheck)
endif()
