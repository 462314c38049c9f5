/* Tells Python which kernels this processor can run. The only code that knows about x86. */
#include "bridge.h"

enum { table_size = 32 };
typedef void kernel_description(int64_t table[table_size]);
kernel_description vareq_kernel_classic, vareq_kernel_baseline, vareq_kernel_avx2, vareq_kernel_avx512,
    vareq_kernel_extended, vareq_kernel_quad;
void ddeabm_(void), vareq_orbit_baseline_sum_forces(void), vareq_orbit_avx2_sum_forces(void),
    vareq_orbit_baseline_shadow_edge(void);

/* Takes over the reference to `value`. */
static int add(PyObject *found, const char *name, PyObject *value)
{
    int failed = !value || PyDict_SetItemString(found, name, value) < 0;
    Py_XDECREF(value);
    return failed;
}

static int add_kernel(PyObject *found, const char *name, kernel_description *describe)
{
    int64_t table[table_size];
    describe(table);
    return add(found, name, PyBytes_FromStringAndSize((const char *)table, sizeof table));
}

#define ADD_ROUTINE(name, routine) add(found, name, PyLong_FromVoidPtr((void *)(uintptr_t)routine))

PyObject *vareq_describe(PyObject *module, PyObject *unused)
{
    PyObject *found = PyDict_New();
    if (!found)
        return NULL;
    int failed = ADD_ROUTINE("ddeabm", ddeabm_)
        || ADD_ROUTINE("python_derivative", vareq_python_derivative)
        || ADD_ROUTINE("counted_derivative", vareq_counted_derivative)
        || ADD_ROUTINE("orbit_dynamics", vareq_orbit_baseline_sum_forces)
        || ADD_ROUTINE("shadow_edge", vareq_orbit_baseline_shadow_edge)
        || add_kernel(found, "classic", vareq_kernel_classic)
        || add_kernel(found, "baseline", vareq_kernel_baseline);
#ifdef HAS_AVX2
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        failed = failed || add_kernel(found, "avx2", vareq_kernel_avx2)
            || ADD_ROUTINE("orbit_dynamics_avx2", vareq_orbit_avx2_sum_forces);
#endif
#ifdef HAS_AVX512
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
        failed = failed || add_kernel(found, "avx512", vareq_kernel_avx512);
#endif
#ifdef HAS_EXTENDED
    failed = failed || add_kernel(found, "extended", vareq_kernel_extended);
#endif
#ifdef HAS_QUAD
    failed = failed || add_kernel(found, "quad", vareq_kernel_quad);
#endif
    if (failed)
        Py_CLEAR(found);
    return found;
}

PyObject *vareq_address(PyObject *module, PyObject *array)
{
    if (!PyArray_Check(array))
        return PyErr_Format(PyExc_TypeError, "expected an array, not %s", Py_TYPE(array)->tp_name);
    return PyLong_FromVoidPtr(PyArray_DATA((PyArrayObject *)array));
}
