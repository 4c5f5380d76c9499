/* Stokes flow in the closed unit square, with Taylor-Hood (Q2-Q1) elements and ten load cases that a global Krylov
 * method solves in one call.
 *
 * Each load belongs to a known flow, so the program checks the error of the velocity as well as its own residuals.
 * Usage: stokes [cells along a side] */
#include <math.h>
#include <saddle.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { CASES = 10, NODES = 9, CORNERS = 4, PRESSURE = 2 * NODES, ORDER = PRESSURE + CORNERS, FIXED = -1 };
static const double PI = 3.14159265358979323846;

/* The shape functions at a quadrature point (x, y) of a cell of width h. */
typedef struct {
    double x, y, weight, u[NODES], dx[NODES], dy[NODES], p[CORNERS];
} point;

static point quadrature_point(int q, double h) {
    const double at[] = {0.5 - sqrt(0.15), 0.5, 0.5 + sqrt(0.15)}, weights[] = {5. / 18, 8. / 18, 5. / 18};
    const double s = at[q % 3], t = at[q / 3];
    const double ns[] = {(1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1)};
    const double nt[] = {(1 - t) * (1 - 2 * t), 4 * t * (1 - t), t * (2 * t - 1)};
    const double ds[] = {4 * s - 3, 4 - 8 * s, 4 * s - 1}, dt[] = {4 * t - 3, 4 - 8 * t, 4 * t - 1};
    point g = {.x = s * h, .y = t * h, .weight = weights[q % 3] * weights[q / 3] * h * h};
    for (int a = 0; a < NODES; a++) {
        g.u[a] = ns[a % 3] * nt[a / 3];
        g.dx[a] = ds[a % 3] * nt[a / 3] / h;
        g.dy[a] = ns[a % 3] * dt[a / 3] / h;
    }
    for (int a = 0; a < CORNERS; a++) g.p[a] = (a % 2 ? s : 1 - s) * (a / 2 ? t : 1 - t);
    return g;
}

/* Case c has the stream function (1 - cos ax)(1 - cos by) and the pressure 100 xy. Gives its velocity and its load. */
static void exact_flow(int c, double x, double y, double velocity[2], double load[2]) {
    const double a = 2 * PI * (1 + c % 4), b = 2 * PI * (1 + c / 4), sum = a * a + b * b;
    velocity[0] = b * sin(b * y) * (1 - cos(a * x));
    velocity[1] = -a * sin(a * x) * (1 - cos(b * y));
    load[0] = b * sin(b * y) * (b * b - sum * cos(a * x)) + 100 * y;
    load[1] = -a * sin(a * x) * (a * a - sum * cos(b * y)) + 100 * x;
}

/* Every cell has the same matrices: that of the Stokes operator, and the pressure mass matrix. */
static void element_matrices(double h, double k[ORDER][ORDER], double mass[CORNERS][CORNERS]) {
    for (int q = 0; q < 9; q++) {
        const point g = quadrature_point(q, h);
        for (int a = 0; a < PRESSURE; a++) {
            const int node = a / 2;
            for (int b = a % 2; b < PRESSURE; b += 2)
                k[a][b] += g.weight * (g.dx[node] * g.dx[b / 2] + g.dy[node] * g.dy[b / 2]);
            for (int b = 0; b < CORNERS; b++)
                k[PRESSURE + b][a] = k[a][PRESSURE + b] -= g.weight * g.p[b] * (a % 2 ? g.dy[node] : g.dx[node]);
        }
        for (int a = 0; a < CORNERS; a++)
            for (int b = 0; b < CORNERS; b++) mass[a][b] += g.weight * g.p[a] * g.p[b];
    }
}

/* The rows of a cell's unknowns: two for each inner node, and then all pressures. Nodes on the walls have none. */
static void number_cell(int cells, int cell, int32_t rows[ORDER]) {
    const int inner = 2 * cells - 1, ci = cell % cells, cj = cell / cells;
    for (int a = 0; a < PRESSURE; a++) {
        const int i = 2 * ci + a / 2 % 3 - 1, j = 2 * cj + a / 6 - 1;
        rows[a] = i < 0 || j < 0 || i == inner || j == inner ? FIXED : 2 * (j * inner + i) + a % 2;
    }
    for (int a = 0; a < CORNERS; a++) rows[PRESSURE + a] = 2 * inner * inner + (cj + a / 2) * (cells + 1) + ci + a % 2;
}

static void *zeros(size_t count, size_t size) {
    void *memory = calloc(count, size);
    if (!memory) fputs("out of memory\n", stderr), exit(1);
    return memory;
}

static void check(saddle_status status) {
    if (status != SADDLE_OK) fprintf(stderr, "%s\n", saddle_last_error()), exit(1);
}

/* Hands the library one element matrix for each cell, on its unknowns from `first` on, renumbered from `first_row`. */
static saddle_matrix *assemble(int cells, const void *element, int first, int32_t first_row, int32_t rows) {
    const size_t count = (size_t)cells * cells, order = ORDER - first;
    int32_t *starts = zeros(count + 1, sizeof *starts), *unknowns = zeros(count * order, sizeof *unknowns);
    double *values = zeros(count * order * order, sizeof *values);
    for (size_t cell = 0; cell < count; cell++) {
        int32_t local[ORDER];
        number_cell(cells, cell, local);
        for (size_t a = 0; a < order; a++) unknowns[cell * order + a] = local[first + a] - first_row;
        memcpy(&values[cell * order * order], element, order * order * sizeof *values);
        starts[cell + 1] = starts[cell] + order;
    }
    saddle_matrix *matrix;
    const int32_t flags = SADDLE_ROW_MAJOR | SADDLE_SKIP_FIXED;
    check(saddle_matrix_from_elements(rows, count, starts, unknowns, values, flags, &matrix));
    free(starts), free(unknowns), free(values);
    return matrix;
}

static void add_load(int cells, int c, double *b) {
    const double h = 1.0 / cells;
    for (int q = 0; q < 9; q++) {
        const point g = quadrature_point(q, h);
        for (int cell = 0; cell < cells * cells; cell++) {
            int32_t rows[ORDER];
            double velocity[2], load[2];
            number_cell(cells, cell, rows);
            exact_flow(c, cell % cells * h + g.x, cell / cells * h + g.y, velocity, load);
            for (int a = 0; a < PRESSURE; a++)
                if (rows[a] != FIXED) b[rows[a]] += g.weight * g.u[a / 2] * load[a % 2];
        }
    }
}

/* |b - Kx| / |b|, from the element matrices and without the library. Overwrites b. */
static double residual(int cells, double k[ORDER][ORDER], int32_t n, const double *x, double *b) {
    double before = 0, after = 0;
    for (int32_t i = 0; i < n; i++) before += b[i] * b[i];
    for (int cell = 0; cell < cells * cells; cell++) {
        int32_t rows[ORDER];
        number_cell(cells, cell, rows);
        for (int i = 0; i < ORDER; i++)
            for (int j = 0; j < ORDER; j++)
                if (rows[i] != FIXED && rows[j] != FIXED) b[rows[i]] -= k[i][j] * x[rows[j]];
    }
    for (int32_t i = 0; i < n; i++) after += b[i] * b[i];
    return sqrt(after / before);
}

/* The relative error of the velocity at the nodes. */
static double velocity_error(int cells, int c, const double *x) {
    const int inner = 2 * cells - 1;
    double error = 0, size = 0, velocity[2], load[2];
    for (int row = 0; row < 2 * inner * inner; row++) {
        exact_flow(c, (row / 2 % inner + 1) * 0.5 / cells, (row / 2 / inner + 1) * 0.5 / cells, velocity, load);
        error += pow(x[row] - velocity[row % 2], 2);
        size += pow(velocity[row % 2], 2);
    }
    return sqrt(error / size);
}

int main(int argc, char **argv) {
    const long cells = argc > 1 ? strtol(argv[1], NULL, 10) : 64;
    if (cells < 8 || cells > 2000) return fputs("usage: stokes [cells along a side, 8 to 2000]\n", stderr), 2;
    const int32_t velocities = 2 * (2 * cells - 1) * (2 * cells - 1), pressures = (cells + 1) * (cells + 1);
    const int32_t n = velocities + pressures;

    double element[ORDER][ORDER] = {{0}}, element_mass[CORNERS][CORNERS] = {{0}};
    element_matrices(1.0 / cells, element, element_mass);
    double *b = zeros((size_t)n * CASES, sizeof *b), *x = zeros((size_t)n * CASES, sizeof *x);
    for (int c = 0; c < CASES; c++) add_load(cells, c, b + (size_t)c * n);

    /* The pressure is fixed only up to a constant, which the solver finds out. The mass matrix is optional. */
    saddle_matrix *k = assemble(cells, element, 0, 0, n);
    saddle_matrix *mass = assemble(cells, element_mass, PRESSURE, velocities, pressures);
    saddle_solver *solver;
    check(saddle_matrix_attach(k, "schur", mass));
    /* Global FGMRES, with one recurrence for all the loads. With no options the solver would choose a method itself. */
    check(saddle_solver_create(k, "method=fgmres scalars=global precond=block_triangular rtol=1e-8", &solver));
    check(saddle_solver_solve(solver, CASES, b, n, x, n));
    printf("%s\n\n", saddle_solver_report(solver, "text"));
    saddle_solver_free(solver);
    saddle_matrix_free(mass);
    saddle_matrix_free(k);

    int wrong = 0;
    puts("Checked by this program:\nload case  residual  velocity error");
    for (int c = 0; c < CASES; c++) {
        const double r = residual(cells, element, n, x + (size_t)c * n, b + (size_t)c * n);
        const double error = velocity_error(cells, c, x + (size_t)c * n);
        printf("%9d  %8.1e  %14.1e\n", c + 1, r, error);
        wrong += !(r <= 1.01e-8 && error <= 1e-6 + pow(4.0 / cells, 3));
    }
    free(b), free(x);
    return wrong != 0;
}
