/* The peer for equations of index 1. implicit.py fills in the bodies and the Jacobian's pattern. */
#include <ida/ida.h>
#include <math.h>
#include <nvector/nvector_serial.h>
#include <string.h>
#include <sunlinsol/sunlinsol_band.h>
#include <sunlinsol/sunlinsol_dense.h>
#include <sunlinsol/sunlinsol_klu.h>
#include <time.h>

enum { DENSE, BAND, KLU };
static const sunindextype starts[] = {STARTS}, rows[] = {ROWS};

/* y holds the states and then their derivatives. */
static void gather(N_Vector state, N_Vector slope, double *y) {
    memcpy(y, NV_DATA_S(state), STATES * sizeof *y);
    memcpy(y + STATES, NV_DATA_S(slope), STATES * sizeof *y);
}

static int residuals(double t, N_Vector state, N_Vector slope, N_Vector out, void *data) {
    double y[2 * STATES], *f = NV_DATA_S(out);
    gather(state, slope, y);
    RESIDUALS
    return 0;
}

static int jacobian(double t, double cj, N_Vector state, N_Vector slope, N_Vector r, SUNMatrix out, void *data,
                    N_Vector a, N_Vector b, N_Vector c) {
    double y[2 * STATES + 1], J[sizeof rows / sizeof *rows];
    gather(state, slope, y);
    y[2 * STATES] = cj;
    JACOBIAN
    int kind = *(int *)data;
    if (kind == KLU) {
        memcpy(SM_INDEXPTRS_S(out), starts, sizeof starts);
        memcpy(SM_INDEXVALS_S(out), rows, sizeof rows);
        memcpy(SM_DATA_S(out), J, sizeof J);
        return 0;
    }
    for (int j = 0; j < STATES; j++)
        for (int k = starts[j]; k < starts[j + 1]; k++)
            *(kind == BAND ? &SM_ELEMENT_B(out, rows[k], j) : &SM_ELEMENT_D(out, rows[k], j)) = J[k];
    return 0;
}

/* From consistent values and derivatives. Returns the seconds of the integration alone, or -1. */
double run(double *y, int kind, double end, double rtol, double atol) {
    SUNContext context;
    SUNContext_Create(0, &context);
    N_Vector state = N_VMake_Serial(STATES, y, context), slope = N_VMake_Serial(STATES, y + STATES, context);
    SUNMatrix matrix = kind == DENSE  ? SUNDenseMatrix(STATES, STATES, context)
                       : kind == BAND ? SUNBandMatrix(STATES, WIDTH, WIDTH, context)
                                      : SUNSparseMatrix(STATES, STATES, starts[STATES], SUN_CSC_MAT, context);
    SUNLinearSolver solver = (kind == DENSE ? SUNLinSol_Dense : kind == BAND ? SUNLinSol_Band : SUNLinSol_KLU)(
        state, matrix, context);
    void *ida = IDACreate(context);
    IDAInit(ida, residuals, 0, state, slope);
    IDASetUserData(ida, &kind);
    IDASStolerances(ida, rtol, atol);
    IDASetLinearSolver(ida, solver, matrix);
    IDASetJacFn(ida, jacobian);
    IDASetMaxNumSteps(ida, 10000000);
    IDASetMaxErrTestFails(ida, 50);
    struct timespec began, ended;
    double t;
    clock_gettime(CLOCK_MONOTONIC, &began);
    int flag = IDASolve(ida, end, &t, state, slope, IDA_NORMAL);
    clock_gettime(CLOCK_MONOTONIC, &ended);
    IDAFree(&ida);
    SUNLinSolFree(solver);
    SUNMatDestroy(matrix);
    N_VDestroy(state);
    N_VDestroy(slope);
    SUNContext_Free(&context);
    return flag < 0 ? -1 : ended.tv_sec - began.tv_sec + 1e-9 * (ended.tv_nsec - began.tv_nsec);
}
