/* The calls to MPI, whose handles and constants only its own header knows. mpi.rs is the other half.
 *
 * Operations are started and then waited for, so that the wait can also listen for a rank that has given up. */
#include <mpi.h>
#include <stdint.h>
#include <stdlib.h>

/* The same codes are in mpi.rs. */
enum { DONE, NOT_RUNNING, BAD_COMMUNICATOR, FAILED, NO_MEMORY, ABANDONED };
enum { DATA_TAG, ABANDON_TAG };

/* MPI counts with an int, so longer messages travel in pieces. */
#define PIECE ((size_t)1 << 30)
#define POLLS_PER_PROBE 1024

typedef struct {
    MPI_Comm comm;
    MPI_Request *requests;
    int pending, capacity, rank, size, notice;
} channel;

static int running(void) {
    int started = 0, ended = 1;
    MPI_Initialized(&started);
    MPI_Finalized(&ended);
    return started && !ended;
}

static int outcome(int code) { return code == MPI_SUCCESS ? DONE : FAILED; }

/* Makes sure that another request can be started. */
static int prepare(channel *c) {
    if (!running()) return NOT_RUNNING;
    if (c->pending < c->capacity) return DONE;
    MPI_Request *more = realloc(c->requests, (2 * (size_t)c->capacity + 64) * sizeof *more);
    if (!more) return NO_MEMORY;
    c->requests = more;
    c->capacity = 2 * c->capacity + 64;
    return DONE;
}

/* `shape` gets the rank, the number of ranks, and how many of them share this machine. */
int ranks_open(int32_t fortran_comm, channel **out, int shape[3]) {
    if (!running()) return NOT_RUNNING;
    MPI_Comm given = MPI_Comm_f2c(fortran_comm), comm, node;
    int inter = 1;
    /* Open MPI turns a number that names nothing into a null pointer. */
    if (given == MPI_COMM_NULL || !given) return BAD_COMMUNICATOR;
    if (MPI_Comm_test_inter(given, &inter) != MPI_SUCCESS || inter) return BAD_COMMUNICATOR;
    if (MPI_Comm_dup(given, &comm) != MPI_SUCCESS) return FAILED;
    MPI_Comm_set_errhandler(comm, MPI_ERRORS_RETURN);
    MPI_Comm_rank(comm, &shape[0]);
    MPI_Comm_size(comm, &shape[1]);
    shape[2] = 1;
    if (MPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node) == MPI_SUCCESS) {
        MPI_Comm_size(node, &shape[2]);
        MPI_Comm_free(&node);
    }
    channel *c = malloc(sizeof *c);
    int code = c ? DONE : NO_MEMORY;
    if (MPI_Allreduce(MPI_IN_PLACE, &code, 1, MPI_INT, MPI_MAX, comm) != MPI_SUCCESS) code = FAILED;
    if (code != DONE) {
        free(c);
        MPI_Comm_free(&comm);
        return code;
    }
    *c = (channel){.comm = comm, .rank = shape[0], .size = shape[1]};
    *out = c;
    return DONE;
}

void ranks_close(channel *c) {
    if (running()) MPI_Comm_free(&c->comm);
    free(c->requests);
    free(c);
}

int ranks_start_message(channel *c, int sending, int rank, char *data, size_t bytes) {
    int code = DONE;
    for (size_t at = 0; at < bytes && code == DONE && (code = prepare(c)) == DONE; at += PIECE) {
        int count = (int)(bytes - at < PIECE ? bytes - at : PIECE);
        MPI_Request *request = &c->requests[c->pending++];
        code = outcome(sending ? MPI_Isend(data + at, count, MPI_BYTE, rank, DATA_TAG, c->comm, request)
                               : MPI_Irecv(data + at, count, MPI_BYTE, rank, DATA_TAG, c->comm, request));
    }
    return code;
}

int ranks_start_reduction(channel *c, const double *mine, double *all, int count, int greatest) {
    int code = prepare(c);
    if (code != DONE) return code;
    MPI_Op how = greatest ? MPI_MAX : MPI_SUM;
    return outcome(MPI_Iallreduce(mine, all, count, MPI_DOUBLE, how, c->comm, &c->requests[c->pending++]));
}

int ranks_start_all_to_all(channel *c, const uint64_t *sent, uint64_t *received) {
    int code = prepare(c);
    if (code != DONE) return code;
    MPI_Request *request = &c->requests[c->pending++];
    return outcome(MPI_Ialltoall(sent, 1, MPI_UINT64_T, received, 1, MPI_UINT64_T, c->comm, request));
}

/* Each rank's bytes are in their place in `all` already. The counts of all ranks are followed by their starts. */
int ranks_start_gather(channel *c, const int *counts, char *all) {
    int code = prepare(c);
    if (code != DONE) return code;
    MPI_Request *request = &c->requests[c->pending++];
    const int *starts = counts + c->size;
    return outcome(MPI_Iallgatherv(MPI_IN_PLACE, 0, MPI_BYTE, all, counts, starts, MPI_BYTE, c->comm, request));
}

/* Completes what was started. With ABANDONED, `notice` gets the rank that gave up and its status. */
int ranks_wait(channel *c, int notice[2]) {
    MPI_Status status;
    for (unsigned polls = 1; c->pending > 0; polls++) {
        int found = 0;
        if (MPI_Test(&c->requests[c->pending - 1], &found, &status) != MPI_SUCCESS) return FAILED;
        c->pending -= found != 0;
        if (found || polls % POLLS_PER_PROBE != 0) continue;
        if (MPI_Iprobe(MPI_ANY_SOURCE, ABANDON_TAG, c->comm, &found, &status) != MPI_SUCCESS) return FAILED;
        if (!found) continue;
        notice[0] = status.MPI_SOURCE;
        int code = MPI_Recv(&notice[1], 1, MPI_INT, notice[0], ABANDON_TAG, c->comm, &status);
        return code == MPI_SUCCESS ? ABANDONED : FAILED;
    }
    return DONE;
}

/* Tells the other ranks to stop waiting. The channel must then be neither used nor closed. */
void ranks_abandon(channel *c, int status) {
    if (!running()) return;
    c->notice = status;
    double deadline = MPI_Wtime() + 5;
    for (int rank = 0; rank < c->size; rank++) {
        MPI_Request request;
        MPI_Status ignored;
        int sent = 0;
        if (rank == c->rank || MPI_Isend(&c->notice, 1, MPI_INT, rank, ABANDON_TAG, c->comm, &request) != MPI_SUCCESS)
            continue;
        while (MPI_Test(&request, &sent, &ignored) == MPI_SUCCESS && !sent && MPI_Wtime() < deadline) {}
        if (!sent) MPI_Request_free(&request);
    }
}
