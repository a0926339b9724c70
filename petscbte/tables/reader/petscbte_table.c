/* petscbte table reader. See petscbte_table.h. Do not compile it with -ffast-math, as NaN marks what is undefined.
 *
 * A binary tree cuts the box into patches, in the coordinates ln(value + offset). Near a cut, both sides are blended.
 * In a patch, a quantity is a known factor times a e^p - b e^-p, where p is a sum of Chebyshev products.
 */
#include "petscbte_table.h"

#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { VERSION = 1, MOST_AXES = 8, HIGHEST_DEGREE = 31, MOST_TERMS = 512, DEEPEST = 60, HIGHEST_POWER = 8 };
enum { FITTED = -1, FAILED = -2 };                           /* what a leaf has in place of the axis of a cut */
enum { LOW, HIGH, OFFSET, LEAST, MOST, IS_FRACTION, FIELDS }; /* of an axis; LEAST and MOST leave room for rounding */
enum { MAGIC_BYTES = 16, HEADER_BYTES = MAGIC_BYTES + 7 * 4 + 8, CHECKSUM_BYTES = 4 };

struct petscbte_table {
    int axes, columns, nodes, patches, terms, text_bytes;
    double tolerance;
    double *axis;        /* [axes][FIELDS] */
    double *unheld;      /* [1]: the share of the gas that the fractions of the axes and the rest divide */
    int *power;          /* [columns][axes + 1]: of each axis's value, and of the rest, in the known factor */
    int *node;           /* [nodes][2]: an axis and the second child (the first is next); or a kind and a patch */
    double *overlap;     /* [nodes][2]: where the blend of a cut starts and ends */
    int *span;           /* [patches][2]: the first term, and the number of terms */
    double *bound;       /* [patches][axes][2] */
    double *error;       /* [patches] */
    double *amplitude;   /* [patches][columns][2]: a and b */
    int *degree;         /* [terms][axes] */
    double *coefficient; /* for each patch, [columns][its terms] */
    char *text;
    const char **word;   /* [axes + columns][2]: a name and a unit */
    int *highest;        /* [patches][axes]: degree */
};

/* ---- Loading ---- */

typedef struct {
    const unsigned char *at;
    size_t left;
    int status;
} cursor;

static uint32_t word_at(const unsigned char *bytes) {
    return (uint32_t)bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 | (uint32_t)bytes[3] << 24;
}

static int integer_at(const unsigned char *bytes) {
    uint32_t bits = word_at(bytes);
    int32_t value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static double real_at(const unsigned char *bytes) {
    uint64_t bits = word_at(bytes) | (uint64_t)word_at(bytes + 4) << 32;
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static uint32_t checksum(const unsigned char *bytes, size_t count) {
    uint32_t of_byte[256], sum = 0xFFFFFFFFu;
    for (uint32_t byte = 0; byte < 256; byte++) {
        of_byte[byte] = byte;
        for (int bit = 0; bit < 8; bit++) of_byte[byte] = of_byte[byte] >> 1 ^ (of_byte[byte] & 1 ? 0xEDB88320u : 0);
    }
    for (size_t i = 0; i < count; i++) sum = sum >> 8 ^ of_byte[(sum ^ bytes[i]) & 0xFF];
    return ~sum;
}

/* Room for `count` items of `size` bytes, if the file still has `stored` bytes for each. */
static void *room(cursor *from, uint64_t count, size_t stored, size_t size) {
    if (!from->status && count > from->left / stored) from->status = PETSCBTE_DAMAGED;
    if (from->status) return NULL;
    void *items = calloc((size_t)count + 1, size);
    if (items) from->left -= (size_t)count * stored;
    else from->status = PETSCBTE_NO_MEMORY;
    return items;
}

static double *reals(cursor *from, uint64_t count) {
    double *items = (double *)room(from, count, 8, sizeof *items);
    for (size_t i = 0; items && i < count; i++, from->at += 8) items[i] = real_at(from->at);
    return items;
}

static int *integers(cursor *from, uint64_t count) {
    int *items = (int *)room(from, count, 4, sizeof *items);
    for (size_t i = 0; items && i < count; i++, from->at += 4) items[i] = integer_at(from->at);
    return items;
}

static int decode(petscbte_table *t, const unsigned char *bytes, size_t size) {
    if (size < MAGIC_BYTES || memcmp(bytes, "petscbte table\0", MAGIC_BYTES)) return PETSCBTE_NOT_A_TABLE;
    if (size < HEADER_BYTES + CHECKSUM_BYTES) return PETSCBTE_DAMAGED;
    size -= CHECKSUM_BYTES;
    if (checksum(bytes, size) != word_at(bytes + size)) return PETSCBTE_DAMAGED;
    int version = integer_at(bytes + MAGIC_BYTES);
    if (version != VERSION) return version > VERSION ? PETSCBTE_NEWER_VERSION : PETSCBTE_DAMAGED;
    int *sizes[] = {&t->axes, &t->columns, &t->nodes, &t->patches, &t->terms, &t->text_bytes};
    for (int i = 0; i < 6; i++)
        if ((*sizes[i] = integer_at(bytes + MAGIC_BYTES + 4 * (i + 1))) < 0) return PETSCBTE_DAMAGED;
    if (t->axes < 1 || t->axes > MOST_AXES || t->columns < 1 || t->nodes < 1) return PETSCBTE_DAMAGED;
    t->tolerance = real_at(bytes + HEADER_BYTES - 8);

    cursor from = {bytes + HEADER_BYTES, size - HEADER_BYTES, PETSCBTE_OK};
    uint64_t axes = (uint64_t)t->axes, columns = (uint64_t)t->columns, nodes = (uint64_t)t->nodes;
    uint64_t patches = (uint64_t)t->patches, terms = (uint64_t)t->terms;
    t->axis = reals(&from, axes * FIELDS);
    t->unheld = reals(&from, 1);
    t->power = integers(&from, columns * (axes + 1));
    t->node = integers(&from, nodes * 2);
    t->overlap = reals(&from, nodes * 2);
    t->span = integers(&from, patches * 2);
    t->bound = reals(&from, patches * axes * 2);
    t->error = reals(&from, patches);
    t->amplitude = reals(&from, patches * columns * 2);
    t->degree = integers(&from, terms * axes);
    t->coefficient = reals(&from, terms * columns);
    t->text = (char *)room(&from, (uint64_t)t->text_bytes, 1, 1);
    if (from.status || from.left) return from.status ? from.status : (int)PETSCBTE_DAMAGED;
    memcpy(t->text, from.at, (size_t)t->text_bytes);
    t->word = (const char **)calloc((size_t)(2 * (axes + columns)), sizeof *t->word);
    t->highest = (int *)calloc((size_t)(patches * axes + 1), sizeof *t->highest);
    return t->word && t->highest ? PETSCBTE_OK : PETSCBTE_NO_MEMORY;
}

/* The node after the subtree that starts at `node`, or -1 if that is no tree. */
static int after_subtree(const petscbte_table *t, int node, int depth) {
    if (node < 0 || node >= t->nodes || depth > DEEPEST) return -1;
    int kind = t->node[2 * (size_t)node], link = t->node[2 * (size_t)node + 1];
    if (kind == FAILED || (kind == FITTED && link >= 0 && link < t->patches)) return node + 1;
    if (kind < 0 || kind >= t->axes || !(t->overlap[2 * (size_t)node] < t->overlap[2 * (size_t)node + 1])) return -1;
    return after_subtree(t, node + 1, depth + 1) == link ? after_subtree(t, link, depth + 1) : -1;
}

/* Checks every index that evaluation follows, since a checksum proves only that nothing changed. Fills the rest. */
static int is_sound(petscbte_table *t) {
    size_t axes = (size_t)t->axes, columns = (size_t)t->columns, at = 0;
    for (size_t i = 0; i < columns * (axes + 1); i++)
        if (t->power[i] < -HIGHEST_POWER || t->power[i] > HIGHEST_POWER) return 0;
    for (size_t patch = 0; patch < (size_t)t->patches; patch++) {
        int first = t->span[2 * patch], terms = t->span[2 * patch + 1], *highest = t->highest + patch * axes;
        if (first < 0 || terms < 1 || terms > MOST_TERMS || first > t->terms - terms) return 0;
        for (size_t i = 0; i < (size_t)terms * axes; i++) {
            int degree = t->degree[(size_t)first * axes + i];
            if (degree < 0 || degree > HIGHEST_DEGREE) return 0;
            if (degree > highest[i % axes]) highest[i % axes] = degree;
        }
    }
    for (size_t i = 0; i < 2 * (axes + columns); i++) {
        if (at >= (size_t)t->text_bytes) return 0;
        t->word[i] = t->text + at;
        at += strlen(t->word[i]) + 1;
    }
    return at == (size_t)t->text_bytes && after_subtree(t, 0, 0) == t->nodes;
}

static int read_all(const char *path, unsigned char **bytes, size_t *size) {
    FILE *file = fopen(path, "rb");
    if (!file) return PETSCBTE_CANNOT_READ;
    int status = PETSCBTE_CANNOT_READ;
    long length = fgetc(file) == EOF && ferror(file) ? -1 : fseek(file, 0, SEEK_END) ? -1 : ftell(file);
    if (length >= 0 && !fseek(file, 0, SEEK_SET)) {
        *size = (size_t)length;
        *bytes = (unsigned char *)malloc(*size + 1);
        if (!*bytes) status = PETSCBTE_NO_MEMORY;
        else if (fread(*bytes, 1, *size, file) == *size) status = PETSCBTE_OK;
    }
    fclose(file);
    return status;
}

int petscbte_table_load(const char *path, petscbte_table **table) {
    if (table) *table = NULL;
    if (!path || !table) return PETSCBTE_BAD_ARGUMENT;
    unsigned char *bytes = NULL;
    size_t size = 0;
    petscbte_table *t = (petscbte_table *)calloc(1, sizeof *t);
    int status = t ? read_all(path, &bytes, &size) : (int)PETSCBTE_NO_MEMORY;
    if (!status) status = decode(t, bytes, size);
    if (!status && !is_sound(t)) status = PETSCBTE_DAMAGED;
    free(bytes);
    if (status) petscbte_table_free(t);
    else *table = t;
    return status;
}

void petscbte_table_free(petscbte_table *t) {
    if (!t) return;
    void *parts[] = {t->axis,  t->unheld,    t->power,  t->node,        t->overlap, t->span,         t->bound,
                     t->error, t->amplitude, t->degree, t->coefficient, t->text,    (void *)t->word, t->highest};
    for (size_t i = 0; i < sizeof parts / sizeof *parts; i++) free(parts[i]);
    free(t);
}

/* ---- Names ---- */

const char *petscbte_table_message(int status) {
    static const char *const messages[] = {
        "no error",
        "a cell's error is above the table's tolerance",
        "solves failed near a cell, as where there is no steady state",
        "a cell is outside the table",
        "an argument is a null pointer, or an index that the table lacks",
        "the file cannot be read",
        "the file is not a table's data; write one with petscbte export --format c",
        "the file has a newer format than this reader; use the reader that was exported with it",
        "the file is truncated or damaged; export it again",
        "out of memory",
    };
    return status >= 0 && status <= PETSCBTE_NO_MEMORY ? messages[status] : "unknown status";
}

int petscbte_table_axes(const petscbte_table *t) { return t ? t->axes : 0; }

int petscbte_table_quantities(const petscbte_table *t) { return t ? t->columns : 0; }

static const char *axis_word(const petscbte_table *t, int axis, int which) {
    return t && axis >= 0 && axis < t->axes ? t->word[2 * axis + which] : NULL;
}

static const char *quantity_word(const petscbte_table *t, int quantity, int which) {
    return t && quantity >= 0 && quantity < t->columns ? t->word[2 * ((size_t)t->axes + quantity) + which] : NULL;
}

const char *petscbte_table_axis_name(const petscbte_table *t, int axis) { return axis_word(t, axis, 0); }

const char *petscbte_table_axis_unit(const petscbte_table *t, int axis) { return axis_word(t, axis, 1); }

const char *petscbte_table_quantity_name(const petscbte_table *t, int index) { return quantity_word(t, index, 0); }

const char *petscbte_table_quantity_unit(const petscbte_table *t, int index) { return quantity_word(t, index, 1); }

static int find(const petscbte_table *t, const char *name, const char *(*name_of)(const petscbte_table *, int)) {
    for (int i = 0; name && name_of(t, i); i++)
        if (!strcmp(name, name_of(t, i))) return i;
    return -1;
}

int petscbte_table_axis(const petscbte_table *t, const char *name) { return find(t, name, petscbte_table_axis_name); }

int petscbte_table_quantity(const petscbte_table *t, const char *name) {
    return find(t, name, petscbte_table_quantity_name);
}

int petscbte_table_range(const petscbte_table *t, int axis, double *low, double *high) {
    if (!axis_word(t, axis, 0) || !low || !high) return PETSCBTE_BAD_ARGUMENT;
    *low = t->axis[axis * FIELDS + LOW];
    *high = t->axis[axis * FIELDS + HIGH];
    return PETSCBTE_OK;
}

/* ---- Evaluation ---- */

typedef struct {
    double value;
    double slope[MOST_AXES]; /* along each coordinate */
} weight;

/* One cell: what is asked of it, and the weighted sums over the patches so far. */
typedef struct {
    int count;
    const int *quantities;
    double variable[MOST_AXES + 1]; /* the value of each axis, and the rest of the gas */
    double coordinate[MOST_AXES];
    double *values, *slopes, error;
    weight total;
} cell;

/* The products of `basis` with four rows at once. Each has two sums, which compilers put in one vector register. */
static void four_dots(const double *const *rows, const double *basis, int count, double *dots) {
    const double *a = rows[0], *b = rows[1], *c = rows[2], *d = rows[3];
    double sum[4][2] = {{0, 0}, {0, 0}, {0, 0}, {0, 0}};
    int i = 0;
    for (; i + 2 <= count; i += 2)
        for (int lane = 0; lane < 2; lane++) {
            sum[0][lane] += a[i + lane] * basis[i + lane];
            sum[1][lane] += b[i + lane] * basis[i + lane];
            sum[2][lane] += c[i + lane] * basis[i + lane];
            sum[3][lane] += d[i + lane] * basis[i + lane];
        }
    for (int k = 0; k < 4; k++) dots[k] = sum[k][0] + sum[k][1] + (i < count ? rows[k][i] * basis[i] : 0);
}

static const double ones[HIGHEST_DEGREE + 1] = {1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1,
                                                1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1};

/* Each term's product of one polynomial for each axis. */
static void multiply(const double *const *polynomials, const int *degree, int axes, int terms, double *products) {
    int second = axes > 1, third = axes > 2 ? 2 : 0; /* three axes go in one pass, which serves most tables */
    const double *p0 = polynomials[0], *p1 = second ? polynomials[1] : ones, *p2 = third ? polynomials[2] : ones;
    const int *own = degree;
    for (int term = 0; term < terms; term++, own += axes)
        products[term] = p0[own[0]] * p1[own[second]] * p2[own[third]];
    for (int axis = 3; axis < axes; axis++)
        for (int term = 0; term < terms; term++) products[term] *= polynomials[axis][degree[term * axes + axis]];
}

static void add_patch(const petscbte_table *t, size_t patch, const weight *w, cell *c) {
    int axes = t->axes, terms = t->span[2 * patch + 1];
    size_t first = (size_t)t->span[2 * patch], columns = (size_t)t->columns;
    double chebyshev[MOST_AXES][HIGHEST_DEGREE + 1], slope[MOST_AXES][HIGHEST_DEGREE + 1];
    double basis[MOST_TERMS], basis_slope[MOST_AXES][MOST_TERMS];
    const double *polynomials[MOST_AXES] = {chebyshev[0]};
    for (int axis = 0; axis < axes; axis++) {
        const double *bound = t->bound + 2 * (patch * axes + axis);
        double stretch = 2 / (bound[1] - bound[0]), x = stretch * (c->coordinate[axis] - bound[0]) - 1;
        double *own = chebyshev[axis], *its = slope[axis];
        int highest = t->highest[patch * axes + axis];
        own[0] = 1;
        own[1] = x;
        for (int n = 2; n <= highest; n++) own[n] = 2 * x * own[n - 1] - own[n - 2];
        its[0] = 0;
        its[1] = stretch;
        for (int n = 2; c->slopes && n <= highest; n++)
            its[n] = 2 * (stretch * own[n - 1] + x * its[n - 1]) - its[n - 2];
        polynomials[axis] = own;
    }
    multiply(polynomials, t->degree + first * axes, axes, terms, basis);
    for (int axis = 0; c->slopes && axis < axes; axis++) {
        polynomials[axis] = slope[axis];
        multiply(polynomials, t->degree + first * axes, axes, terms, basis_slope[axis]);
        polynomials[axis] = chebyshev[axis];
        c->total.slope[axis] += w->slope[axis];
    }
    for (size_t i = 0, count = (size_t)c->count; i < count; i += 4) {
        const double *rows[4];
        double exponent[4], exponent_slope[MOST_AXES][4];
        for (size_t k = 0; k < 4; k++) /* where fewer than four are left, the first is repeated */
            rows[k] = t->coefficient + first * columns + (size_t)c->quantities[i + k < count ? i + k : i] * terms;
        four_dots(rows, basis, terms, exponent);
        for (int axis = 0; c->slopes && axis < axes; axis++)
            four_dots(rows, basis_slope[axis], terms, exponent_slope[axis]);
        for (size_t k = 0; k < 4 && i + k < count; k++) {
            const double *amplitude = t->amplitude + 2 * (patch * columns + (size_t)c->quantities[i + k]);
            double grown = exp(exponent[k]);
            double rising = amplitude[0] * grown, falling = amplitude[1] != 0 ? amplitude[1] / grown : 0;
            c->values[i + k] += w->value * (rising - falling);
            for (int axis = 0; c->slopes && axis < axes; axis++) {
                double own = (rising + falling) * exponent_slope[axis][k];
                c->slopes[(i + k) * axes + axis] += w->value * own + w->slope[axis] * (rising - falling);
            }
        }
    }
    c->total.value += w->value;
    c->error += w->value * t->error[patch];
}

static void add_subtree(const petscbte_table *t, size_t node, weight *w, cell *c) {
    while (t->node[2 * node] >= 0) {
        int axis = t->node[2 * node];
        size_t second = (size_t)t->node[2 * node + 1];
        double width = t->overlap[2 * node + 1] - t->overlap[2 * node];
        double across = (c->coordinate[axis] - t->overlap[2 * node]) / width;
        if (across > 0 && across < 1) { /* both children count, blended by a cubic step */
            double step = across * across * (3 - 2 * across);
            weight other;
            other.value = w->value * step;
            for (int k = 0; k < MOST_AXES; k++) other.slope[k] = w->slope[k] * step;
            other.slope[axis] += w->value * 6 * across * (1 - across) / width;
            for (int k = 0; k < MOST_AXES; k++) w->slope[k] -= other.slope[k];
            w->value *= 1 - step;
            add_subtree(t, second, &other, c);
        }
        node = across >= 1 ? second : node + 1;
    }
    if (t->node[2 * node] == FITTED) add_patch(t, (size_t)t->node[2 * node + 1], w, c);
}

/* A quantity's known factor, and in `slope` its derivative by the value of the axis `along`. */
static double known_factor(const petscbte_table *t, int column, const double *variable, int along, double *slope) {
    const int *power = t->power + (size_t)column * (t->axes + 1);
    double factor = 1;
    *slope = 0;
    for (int k = 0; k <= t->axes; k++) {
        if (!power[k]) continue;
        double base = variable[k], change = k < t->axes ? (double)(k == along) : -t->axis[along * FIELDS + IS_FRACTION];
        if (power[k] < 0) {
            base = base > 0 ? 1 / base : NAN;
            change *= -base * base;
        }
        for (int n = abs(power[k]); n; n--) {
            *slope = *slope * base + factor * change;
            factor *= base;
        }
    }
    return factor;
}

/* Sets a cell's variables and coordinates, and says whether it is inside the box. */
static int place(const petscbte_table *t, const double *conditions, cell *c) {
    double rest = t->unheld[0];
    int inside = 1;
    for (int k = 0; k < t->axes; k++) {
        const double *axis = t->axis + k * FIELDS, given = conditions[k];
        inside &= isgreaterequal(given, axis[LEAST]) && islessequal(given, axis[MOST]);
        c->variable[k] = !inside || given < axis[LOW] ? axis[LOW] : given > axis[HIGH] ? axis[HIGH] : given;
        c->coordinate[k] = log(c->variable[k] + axis[OFFSET]);
        rest -= axis[IS_FRACTION] * c->variable[k];
    }
    c->variable[t->axes] = rest > 0 ? rest : 0;
    return inside;
}

static int evaluate_cell(const petscbte_table *t, const double *conditions, cell *c) {
    size_t axes = (size_t)t->axes, count = (size_t)c->count;
    int inside = place(t, conditions, c);
    weight whole = {1, {0}}, none = {0, {0}};
    c->total = none;
    c->error = 0;
    for (size_t i = 0; i < count; i++) c->values[i] = 0;
    for (size_t i = 0; c->slopes && i < count * axes; i++) c->slopes[i] = 0;
    if (inside) add_subtree(t, 0, &whole, c);

    int known = c->total.value > 0; /* the weights sum to 1, except beside a region where solves failed */
    double share = known ? 1 / c->total.value : NAN;
    for (size_t i = 0; i < count; i++) {
        double smooth = share * c->values[i], factor_slope;
        double factor = known_factor(t, c->quantities[i], c->variable, 0, &factor_slope);
        c->values[i] = factor * smooth;
        for (size_t k = 0; c->slopes && k < axes; k++) {
            double slope = share * (c->slopes[i * axes + k] - c->total.slope[k] * smooth);
            known_factor(t, c->quantities[i], c->variable, (int)k, &factor_slope);
            slope /= c->variable[k] + t->axis[k * FIELDS + OFFSET];
            c->slopes[i * axes + k] = factor * slope + factor_slope * smooth;
        }
    }
    c->error = known ? share * c->error : inside ? INFINITY : NAN;
    if (!known) return inside ? PETSCBTE_FAILED : PETSCBTE_OUTSIDE;
    return c->error <= t->tolerance ? PETSCBTE_OK : PETSCBTE_INEXACT;
}

int petscbte_table_evaluate(const petscbte_table *t, size_t cells, const double *conditions, int count,
                            const int *quantities, double *values, double *derivatives, double *errors, int *statuses) {
    if (!t || count < 1 || !quantities || (cells && (!conditions || !values))) return PETSCBTE_BAD_ARGUMENT;
    for (int i = 0; i < count; i++)
        if (quantities[i] < 0 || quantities[i] >= t->columns) return PETSCBTE_BAD_ARGUMENT;
    int worst = PETSCBTE_OK;
    cell c;
    c.count = count;
    c.quantities = quantities;
    for (size_t index = 0; index < cells; index++) {
        c.values = values + index * count;
        c.slopes = derivatives ? derivatives + index * count * t->axes : NULL;
        int status = evaluate_cell(t, conditions + index * t->axes, &c);
        if (errors) errors[index] = c.error;
        if (statuses) statuses[index] = status;
        if (status > worst) worst = status;
    }
    return worst;
}
