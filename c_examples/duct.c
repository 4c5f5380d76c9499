/* The program of docs/tutorial.md: unsteady Stokes flow in a closed duct, on a staggered grid, stirred by a moving paddle.
 * It holds CSR arrays and solves once in each time step. With the argument "keep", one solver serves all the steps. */
#include <math.h>
#include <saddle.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { LENGTH = 48, WIDTH = 16, CELLS = LENGTH * WIDTH * WIDTH, STEPS = 20 };
/* A cell has the velocities on its three far faces, and a pressure. */
enum { PRESSURE = 3, MOST_ROWS = 4 * CELLS, LONGEST_ROW = 9 };
static const int size[3] = {LENGTH, WIDTH, WIDTH}, stride[3] = {WIDTH * WIDTH, WIDTH, 1};
static const double spacing = 1.0 / WIDTH, time_step = 0.02;

static int32_t n, row_of[CELLS][4], ia[MOST_ROWS + 1], ja[MOST_ROWS * LONGEST_ROW];
static double a[MOST_ROWS * LONGEST_ROW], b[MOST_ROWS], x[MOST_ROWS];

static int place(int cell, int axis) { return cell / stride[axis] % size[axis]; }

/* The row of an unknown in the cell that lies so many cells along an axis, or -1 on or beyond a wall. */
static int32_t neighbour(int cell, int axis, int offset, int unknown) {
    const int at = place(cell, axis) + offset;
    return at < 0 || at >= size[axis] ? -1 : row_of[cell + offset * stride[axis]][unknown];
}

static void add(int32_t row, int32_t column, double value) {
    if (column < 0) return;
    ja[ia[row + 1]] = column;
    a[ia[row + 1]++] = value;
}

static void add_momentum(int32_t row, int cell, int component) {
    const double viscous = 1 / (spacing * spacing);
    add(row, row, 1 / time_step + 6 * viscous);
    for (int axis = 0; axis < 3; axis++) {
        add(row, neighbour(cell, axis, -1, component), -viscous);
        add(row, neighbour(cell, axis, 1, component), -viscous);
    }
    add(row, row_of[cell][PRESSURE], -1 / spacing);
    add(row, neighbour(cell, component, 1, PRESSURE), 1 / spacing);
}

static void add_continuity(int32_t row, int cell) {
    for (int axis = 0; axis < 3; axis++) {
        add(row, row_of[cell][axis], -1 / spacing);
        add(row, neighbour(cell, axis, -1, axis), 1 / spacing);
    }
}

static void assemble(void) {
    for (int cell = 0; cell < CELLS; cell++)
        for (int k = 0; k < 4; k++) row_of[cell][k] = k < PRESSURE && place(cell, k) == size[k] - 1 ? -1 : n++;
    for (int cell = 0; cell < CELLS; cell++)
        for (int k = 0; k < 4; k++) {
            const int32_t row = row_of[cell][k];
            if (row < 0) continue;
            ia[row + 1] = ia[row];
            if (k == PRESSURE) add_continuity(row, cell);
            else add_momentum(row, cell, k);
        }
}

/* The inertia of the last flow, and the paddle's push across the duct. */
static void load(int step) {
    const double paddle[3] = {1 + step * time_step, 0.5, 0.5};
    for (int cell = 0; cell < CELLS; cell++) {
        double distance = 0;
        for (int axis = 0; axis < 3; axis++) distance += pow((place(cell, axis) + 0.5) * spacing - paddle[axis], 2);
        for (int k = 0; k < PRESSURE; k++) {
            const int32_t row = row_of[cell][k];
            if (row >= 0) b[row] = x[row] / time_step + (k == 1 ? exp(-20 * distance) : 0);
        }
    }
}

static void check(saddle_status status) {
    if (status != SADDLE_OK) fprintf(stderr, "%s\n", saddle_last_error()), exit(1);
}

static void solve_each_step_afresh(void) {
    for (int step = 1; step <= STEPS; step++) {
        load(step);
        check(saddle_solve_csr(n, ia, ja, a, 0, "", 1, b, n, x, n));
    }
}

static void keep_one_solver(void) {
    saddle_matrix *k;
    saddle_solver *solver;
    check(saddle_matrix_from_csr(n, n, ia, ja, a, 0, &k));
    check(saddle_solver_create(k, "", &solver));
    printf("iterations:");
    for (int step = 1; step <= STEPS; step++) {
        load(step);
        check(saddle_solver_solve(solver, 1, b, n, x, n));
        printf(" %d", (int)saddle_solver_iterations(solver));
    }
    printf("\n");
    saddle_solver_free(solver);
    saddle_matrix_free(k);
}

int main(int argc, char **argv) {
    assemble();
    if (argc > 1 && !strcmp(argv[1], "keep")) keep_one_solver();
    else solve_each_step_afresh();

    double fastest = 0;
    for (int cell = 0; cell < CELLS; cell++)
        if (row_of[cell][1] >= 0) fastest = fmax(fastest, x[row_of[cell][1]]);
    printf("%d unknowns; the fastest flow across the duct is %.6f\n", (int)n, fastest);
    return 0;
}
