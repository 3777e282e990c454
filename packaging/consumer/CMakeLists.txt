cmake_minimum_required(VERSION 3.13)
project(consumer CXX)

find_package(tidemark 0.1 REQUIRED)

add_executable(shared main.cpp)
target_link_libraries(shared PRIVATE tidemark::tidemark)

add_executable(static main.cpp)
target_link_libraries(static PRIVATE tidemark::static)

add_executable(containers containers.cpp)
target_compile_features(containers PRIVATE cxx_std_17)
target_link_libraries(containers PRIVATE tidemark::tidemark)
