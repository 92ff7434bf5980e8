// The kernels, compiled for the CPU. layout.py takes the order of the sources from these lines.
#include <math.h>
#include <string.h>

#include "export.h"

#include "../team.cuh"
#include "../arithmetic.cuh"
#include "../features.cuh"
#include "../layout.cuh"
#include "../index.cu"
#include "../ladder.cuh"
#include "../predict.cu"
#include "../decoys.cu"
#include "../placement.cu"
#include "sift.h"
#include "../lookup.cuh"
#include "../xic.cu"
#include "../wavelet.cuh"
#include "../cwt.cu"
#include "../elution.cu"
#include "../correlation.cu"
#include "../polish.cu"
#include "../spectrum.cu"
#include "../ms1.cu"
#include "../ladder_match.cu"
#include "../survivors.cu"
#include "halves.h"
