// The cells of a plain delimited table, as runs of equal ones. A library repeats most cells of the row before,
// and a repeated cell is neither scanned nor converted. library/plain_tables.py is the caller.
#include <cstdint>
#include <cstring>
#include <vector>

#include "export.h"

namespace {

enum Kind : int32_t { UNUSED, TEXT, NUMBER };

struct Column {
    const char* last = nullptr;  // the cell in the row before, with the character that ends it
    int64_t last_size = 0;
    int32_t* run_starts = nullptr;
    char* values = nullptr;  // 8 bytes a run: a double, or where its text begins and ends
    int32_t runs = 0;
};

constexpr uint64_t NAN_BITS = 0x7FF8000000000000;
constexpr double POWERS[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
                             1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};

bool is_digit(char c) { return static_cast<unsigned char>(c - '0') < 10; }

// Returns where the number ends, or null for one that a single exact multiplication or division cannot convert
// (Clinger 1990). An empty cell is NaN.
const char* read_number(const char* at, char decimal, char* out) {
    const bool is_negative = *at == '-';
    at += is_negative;
    uint64_t mantissa = 0;
    int digits = 0, exponent = 0;
    for (; is_digit(*at); ++at, ++digits) mantissa = mantissa * 10 + (*at - '0');
    if (digits == 0) {
        std::memcpy(out, &NAN_BITS, 8);
        return is_negative ? nullptr : at;
    }
    if (*at == decimal)
        for (++at; is_digit(*at); ++at, ++digits, --exponent) mantissa = mantissa * 10 + (*at - '0');
    if ((*at | 32) == 'e') {
        const int sign = *++at == '-' ? -1 : 1;
        at += *at == '-' || *at == '+';
        if (!is_digit(*at)) return nullptr;
        int power = *at++ - '0';
        if (is_digit(*at)) power = power * 10 + (*at++ - '0');
        exponent += sign * power;
    }
    if (digits > 19 || mantissa >> 53 || exponent < -22 || exponent > 22) return nullptr;
    const double whole = static_cast<double>(static_cast<int64_t>(mantissa));
    const double value = exponent < 0 ? whole / POWERS[-exponent] : whole * POWERS[exponent];
    uint64_t bits;
    std::memcpy(&bits, &value, 8);
    bits |= static_cast<uint64_t>(is_negative) << 63;
    std::memcpy(out, &bits, 8);
    return at;
}

bool repeats(const Column& column, const char* at, const char* end) {
    int64_t left = column.last_size;
    if (left == 0 || end - at < left + 8) return false;
    static const unsigned char MASKS[16] = {255, 255, 255, 255, 255, 255, 255, 255};
    for (const char* last = column.last;; left -= 8, at += 8, last += 8) {
        uint64_t now, before, mask;
        std::memcpy(&now, at, 8);
        std::memcpy(&before, last, 8);
        if (left <= 8) {
            std::memcpy(&mask, MASKS + 8 - left, 8);
            return ((now ^ before) & mask) == 0;
        }
        if (now != before) return false;
    }
}

}  // namespace

// `text` ends with a line feed. The nth used column writes its runs at n * capacity of `run_starts` and `values`,
// and their count at n of `runs`. Returns the rows, or -1 for anything but plain cells in full rows.
EXPORT int32_t table_cell_runs(const char* text, int32_t size, char delimiter, char decimal, const int32_t* kinds,
                               int32_t width, int32_t capacity, int32_t* run_starts, char* values, int32_t* runs) {
    if (size == 0 || text[size - 1] != '\n' || delimiter == decimal) return -1;
    std::vector<Column> columns(width);
    for (int64_t c = 0, used = 0; c < width; ++c) {
        if (kinds[c] == UNUSED) continue;
        columns[c].run_starts = run_starts + used * capacity;
        columns[c].values = values + used++ * capacity * 8;
    }
    bool stops[256] = {};
    stops[static_cast<unsigned char>(delimiter)] = stops[+'\n'] = stops[+'\r'] = stops[+'"'] = true;

    const char *at = text, *const end = text + size;
    int32_t row = 0;
    for (; at < end; ++row) {
        if (row == capacity) return -1;
        for (int32_t c = 0; c < width; ++c) {
            Column& column = columns[c];
            if (repeats(column, at, end)) {
                at += column.last_size;
                continue;
            }
            const char* const cell = at;
            if (kinds[c] == NUMBER) {
                at = read_number(at, decimal, column.values + int64_t{8} * column.runs);
                if (!at) return -1;
            } else {
                while (!stops[static_cast<unsigned char>(*at)]) ++at;
            }
            if (kinds[c] == TEXT) {
                const int32_t span[2] = {static_cast<int32_t>(cell - text), static_cast<int32_t>(at - text)};
                std::memcpy(column.values + int64_t{8} * column.runs, span, 8);
            }
            if (kinds[c] != UNUSED) column.run_starts[column.runs++] = row;
            const bool is_last = c == width - 1;
            at += is_last && *at == '\r';
            if (*at++ != (is_last ? '\n' : delimiter)) return -1;
            column.last = cell;
            column.last_size = at - cell;
        }
    }
    for (int32_t c = 0; c < width; ++c)
        if (kinds[c] != UNUSED) *runs++ = columns[c].runs;
    return row;
}
