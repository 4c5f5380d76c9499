/* petsc DIR [PETSc options]: solves with a Schur field split across the ranks, one column after another. */
#include <petscksp.h>

#include "slab.h"

static PetscErrorCode import(sparse m, Mat *matrix) {
    PetscInt *ptr, *col;
    PetscCall(PetscMalloc2(m.rows + 1, &ptr, m.ptr[m.rows], &col));
    for (int64_t i = 0; i <= m.rows; i++) ptr[i] = (PetscInt)m.ptr[i];
    for (int64_t e = 0; e < m.ptr[m.rows]; e++) col[e] = (PetscInt)m.col[e];
    PetscCall(MatCreateMPIAIJWithArrays(PETSC_COMM_WORLD, m.rows, m.rows, PETSC_DECIDE, PETSC_DECIDE, ptr, col,
                                        m.values, matrix));
    return PetscFree2(ptr, col);
}

int main(int argc, char **argv) {
    PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
    slab s = read_slab(argv[1]);
    PetscInt first, most = 0;
    Mat k, schur;
    IS velocity, pressure;
    KSP ksp;
    PC pc;
    Vec b, x;
    /* A PETSc user assembles into these, so the copy is not timed. */
    PetscCall(import(s.k, &k));
    PetscCall(import(s.schur, &schur));
    PetscCall(MatScale(schur, -1.0));
    PetscCall(MatGetOwnershipRange(k, &first, NULL));
    MPI_Barrier(MPI_COMM_WORLD);
    const double start = MPI_Wtime();

    PetscCall(ISCreateStride(PETSC_COMM_WORLD, s.velocities, first, 1, &velocity));
    PetscCall(ISSetBlockSize(velocity, s.components));
    PetscCall(ISCreateStride(PETSC_COMM_WORLD, s.schur.rows, first + s.velocities, 1, &pressure));
    PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
    PetscCall(KSPSetOperators(ksp, k, k));
    PetscCall(KSPGetPC(ksp, &pc));
    PetscCall(PCSetType(pc, PCFIELDSPLIT));
    PetscCall(PCFieldSplitSetType(pc, PC_COMPOSITE_SCHUR));
    PetscCall(PCFieldSplitSetIS(pc, "u", velocity));
    PetscCall(PCFieldSplitSetIS(pc, "p", pressure));
    PetscCall(PCFieldSplitSetSchurPre(pc, PC_FIELDSPLIT_SCHUR_PRE_USER, schur));
    PetscCall(KSPSetFromOptions(ksp));
    PetscCall(MatCreateVecs(k, &x, &b));
    for (int64_t j = 0; j < s.nrhs; j++) {
        PetscInt steps;
        PetscCall(VecPlaceArray(b, s.b + j * s.k.rows));
        PetscCall(VecPlaceArray(x, s.x + j * s.k.rows));
        PetscCall(KSPSolve(ksp, b, x));
        PetscCall(KSPGetIterationNumber(ksp, &steps));
        most = PetscMax(most, steps);
        PetscCall(VecResetArray(b));
        PetscCall(VecResetArray(x));
    }
    write_answer(argv[1], &s, (double[]){MPI_Wtime() - start, most}, 2);
    return PetscFinalize();
}
