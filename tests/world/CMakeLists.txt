# Whole nodes on a virtual network, for the mesh's tests and the fuzz targets.

add_library(shoal_world STATIC released_node.cpp rogue.cpp sodium_cache.cpp world.cpp)
target_include_directories(shoal_world PUBLIC ${PROJECT_SOURCE_DIR}/tests)
target_link_libraries(shoal_world PUBLIC shoal_mesh ${CMAKE_DL_LIBS})
# They are exported for the releases' nodes, which scripts/released links in the same way.
foreach(call sign_verify_detached sign_detached scalarmult scalarmult_base)
    target_link_options(shoal_world INTERFACE -Wl,--wrap=crypto_${call} -Wl,--undefined=__wrap_crypto_${call}
                        -Wl,--export-dynamic-symbol=__wrap_crypto_${call})
endforeach()
target_link_libraries(mesh_test PRIVATE shoal_world)

# Only for the linter. scripts/released builds it against each release.
add_library(released_adapter OBJECT EXCLUDE_FROM_ALL released_adapter.cpp)
target_link_libraries(released_adapter PRIVATE shoal_mesh)
