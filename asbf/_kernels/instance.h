/* One kernel set. The includer defines ISA, ISA_NAME, NAMED and TARGET. */
#include "lanes.h"

#include "algebra.h"
#include "ordering.h"

static const Kernels NAMED(kernels) = {
    ISA_NAME,       NAMED(partition),      NAMED(sort),    NAMED(center), NAMED(gather),
    NAMED(project), NAMED(column_squares), NAMED(combine), NAMED(gram),   NAMED(solve),
};

#undef ISA
#undef ISA_NAME
#undef NAMED
#undef TARGET
