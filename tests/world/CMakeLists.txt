# Whole nodes on a virtual network, for the mesh's tests and the fuzz targets.

add_library(shoal_world STATIC rogue.cpp signature_cache.cpp world.cpp)
target_include_directories(shoal_world PUBLIC ${PROJECT_SOURCE_DIR}/tests)
target_link_libraries(shoal_world PUBLIC shoal_mesh)
target_link_options(shoal_world INTERFACE -Wl,--wrap=crypto_sign_verify_detached
                    -Wl,--undefined=__wrap_crypto_sign_verify_detached)
target_link_libraries(mesh_test PRIVATE shoal_world)
