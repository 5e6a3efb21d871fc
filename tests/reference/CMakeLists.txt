# Makes parts of the man pages, the reference and the completions from the tables in the code. What it makes is
# committed, so that a cross build has no program to run.

add_library(shoal_reference STATIC completions.cpp manual.cpp markdown.cpp mdoc.cpp pages.cpp usage.cpp)
target_include_directories(shoal_reference PUBLIC ${PROJECT_SOURCE_DIR}/tests)
target_compile_definitions(shoal_reference PUBLIC SHOAL_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
target_link_libraries(shoal_reference PUBLIC shoal_cli)

add_executable(shoal-generate main.cpp)
target_link_libraries(shoal-generate PRIVATE shoal_reference)

add_executable(reference_test reference_test.cpp)
target_link_libraries(reference_test PRIVATE shoal_reference GTest::gtest_main)
add_test(NAME reference COMMAND reference_test --gtest_brief=1)
