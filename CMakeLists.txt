cmake_minimum_required(VERSION 3.20.6...3.28.0 FATAL_ERROR)

project(SuperiorizationPlanner)

# The Extensions Manager needs web addresses for the page and the pictures. Give the address at
# which this folder's files are served when building a package for it.
set(SuperiorizationPlanner_FILES_URL "file://${CMAKE_CURRENT_SOURCE_DIR}"
  CACHE STRING "Address under which README.md and Resources are found"
  )

set(EXTENSION_HOMEPAGE "${SuperiorizationPlanner_FILES_URL}/README.md")
set(EXTENSION_CATEGORY "Radiotherapy")
set(EXTENSION_CONTRIBUTORS "The SuperiorizationPlanner contributors")
set(EXTENSION_DESCRIPTION "Plans IMRT from clinical goals in seconds, by total-variation-superiorized projections (Davidi et al. 2014), and exports RT Dose and RT Plan. For research only. Not for treating patients.")
set(EXTENSION_ICONURL "${SuperiorizationPlanner_FILES_URL}/Resources/SuperiorizationPlanner.png")
set(EXTENSION_SCREENSHOTURLS "${SuperiorizationPlanner_FILES_URL}/Resources/Screenshots/overview.png")
# Installed along with this extension. Nothing here builds against it, and the module runs without it.
set(EXTENSION_DEPENDS "SlicerRT")

find_package(Slicer REQUIRED)
include(${Slicer_USE_FILE})

add_subdirectory(SuperiorizationPlanner)
## NEXT_MODULE

include(${Slicer_EXTENSION_GENERATE_CONFIG})
include(${Slicer_EXTENSION_CPACK})
