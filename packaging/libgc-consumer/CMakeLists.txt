cmake_minimum_required(VERSION 3.13)
project(libgc_consumer C)

find_package(PkgConfig REQUIRED)
pkg_check_modules(GC REQUIRED IMPORTED_TARGET bdw-gc>=8.0)

add_executable(program main.c)
target_link_libraries(program PkgConfig::GC)
