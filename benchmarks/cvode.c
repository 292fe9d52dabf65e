/* The stiff peer. peers.py fills in the two bodies. */
#include <cvode/cvode.h>
#include <math.h>
#include <nvector/nvector_serial.h>
#include <sunlinsol/sunlinsol_dense.h>
#include <sunmatrix/sunmatrix_dense.h>
#include <time.h>

static int rates(double t, N_Vector state, N_Vector out, void *data) {
    const double *y = NV_DATA_S(state);
    double *f = NV_DATA_S(out);
    RATES
    return 0;
}

static int jacobian(double t, N_Vector state, N_Vector f, SUNMatrix out, void *data, N_Vector a, N_Vector b, N_Vector c) {
    const double *y = NV_DATA_S(state);
    double *J = SM_DATA_D(out);
    JACOBIAN
    return 0;
}

/* Returns the seconds of the integration alone, or -1. */
double run(double *y, double end, double rtol, double atol) {
    SUNContext context;
    SUNContext_Create(0, &context);
    N_Vector state = N_VMake_Serial(STATES, y, context);
    SUNMatrix matrix = SUNDenseMatrix(STATES, STATES, context);
    SUNLinearSolver solver = SUNLinSol_Dense(state, matrix, context);
    void *cvode = CVodeCreate(CV_BDF, context);
    CVodeInit(cvode, rates, 0, state);
    CVodeSStolerances(cvode, rtol, atol);
    CVodeSetLinearSolver(cvode, solver, matrix);
    CVodeSetJacFn(cvode, jacobian);
    CVodeSetMaxNumSteps(cvode, 10000000);
    struct timespec began, ended;
    double t;
    clock_gettime(CLOCK_MONOTONIC, &began);
    int flag = CVode(cvode, end, state, &t, CV_NORMAL);
    clock_gettime(CLOCK_MONOTONIC, &ended);
    CVodeFree(&cvode);
    SUNLinSolFree(solver);
    SUNMatDestroy(matrix);
    N_VDestroy(state);
    SUNContext_Free(&context);
    return flag < 0 ? -1 : ended.tv_sec - began.tv_sec + 1e-9 * (ended.tv_nsec - began.tv_nsec);
}
