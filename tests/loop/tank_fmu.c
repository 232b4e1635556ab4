/* An FMU of FMI 2 and 3, for co-simulation and model exchange: dx/dt = k u + d - x, and flow = 2 u.
   From the time `at` on it has a fault: 1 an error, 2 NaN, 3 a crash, 4 an endless loop. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { TIME, X, RATE, U, D, K, FLOW, FAULT, AT, COUNT };
typedef unsigned Reference;

static void *created(void) {
    double *m = calloc(COUNT, sizeof *m);
    m[K] = 1.25;
    return m;
}

static int get(double *m, const Reference *references, size_t count, double *values) {
    m[RATE] = m[K] * m[U] + m[D] - m[X];
    m[FLOW] = 2 * m[U];
    for (size_t i = 0; i < count; i++) values[i] = m[references[i]];
    return 0;
}

static int set(double *m, const Reference *references, size_t count, const double *values) {
    for (size_t i = 0; i < count; i++) m[references[i]] = values[i];
    return 0;
}

static int step(double *m, double time, double length) {
    volatile int fault = time >= m[AT] ? m[FAULT] : 0;
    if (fabs(time - m[TIME]) > 1e-9 || fault == 1) return puts("the tank is dry"), fflush(stdout), 3;
    if (fault == 3) _Exit(7);
    while (fault == 4) {}
    double rest = m[K] * m[U] + m[D];
    m[X] = fault == 2 ? NAN : rest + (m[X] - rest) * exp(-length);
    m[TIME] += length;
    return 0;
}

#define BOTH(name, arguments, result) \
    int fmi2##name arguments { return result; } \
    int fmi3##name arguments { return result; }
BOTH(EnterInitializationMode, (), 0)
BOTH(ExitInitializationMode, (), 0)
BOTH(EnterEventMode, (), 0)
BOTH(EnterContinuousTimeMode, (), 0)
BOTH(CompletedIntegratorStep, (), 0)
BOTH(GetEventIndicators, (), 0)
BOTH(Terminate, (), 0)
BOTH(FreeInstance, (void *m), (free(m), 0))
BOTH(SetTime, (double *m, double time), (m[TIME] = time, 0))
BOTH(DoStep, (double *m, double time, double length), step(m, time, length))
BOTH(SetContinuousStates, (double *m, double *x), (m[X] = *x, 0))
BOTH(GetContinuousStates, (double *m, double *x), (*x = m[X], 0))
BOTH(GetNominalsOfContinuousStates, (double *m, double *x), (*x = 1, 0))

void *fmi2Instantiate() { return created(); }
int fmi2SetupExperiment() { return 0; }
int fmi2NewDiscreteStates() { return 0; }
int fmi2GetReal(double *m, const Reference *r, size_t n, double *values) { return get(m, r, n, values); }
int fmi2SetReal(double *m, const Reference *r, size_t n, const double *values) { return set(m, r, n, values); }
int fmi2GetDerivatives(double *m, double *rate) { return get(m, (Reference[]){RATE}, 1, rate); }

void *fmi3InstantiateCoSimulation() { return created(); }
void *fmi3InstantiateModelExchange() { return created(); }
int fmi3UpdateDiscreteStates() { return 0; }
int fmi3GetFloat64(double *m, const Reference *r, size_t n, double *values) { return get(m, r, n, values); }
int fmi3SetFloat64(double *m, const Reference *r, size_t n, const double *values) { return set(m, r, n, values); }
int fmi3GetContinuousStateDerivatives(double *m, double *rate) { return get(m, (Reference[]){RATE}, 1, rate); }
