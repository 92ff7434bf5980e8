// The cells of a plain delimited table, as runs of equal ones. A library repeats most cells of the row before,
// and a repeated cell is neither scanned nor converted. library/plain_tables.py and
// library/distinct.py are the callers.
#include <cstdint>
#include <cstring>
#include <string_view>
#include <vector>

#include "export.h"

namespace {

// The last two change from row to row, so they are not held against the row before. Labels are few distinct texts.
enum Kind : int32_t { UNUSED, TEXT, NUMBER, EACH_LABEL, EACH_NUMBER };

struct Span {
    const char* begin = nullptr;
    int64_t size = 0;  // with the character that ends it
};

struct Column {
    Kind kind = UNUSED;
    Span last;  // the cell, as last seen
    // Neighbouring columns that may repeat are a group, which is first held against the row before as a whole.
    int32_t group_end = 0;  // on its first column: the column after it
    Span last_group;
    int32_t* run_starts = nullptr;  // of labels: each row's label
    char* values = nullptr;  // 8 bytes a run or label: a double, or where its text begins and ends
    int32_t runs = 0;
    std::vector<Span> labels;
    uint8_t label_of_letter[256] = {};  // the label that last began with it
};

constexpr size_t MAX_LABELS = 256;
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

inline bool repeats(const Span& span, const char* at, const char* end) {
    int64_t left = span.size;
    if (left == 0 || end - at < left + 8) return false;
    static const unsigned char MASKS[16] = {255, 255, 255, 255, 255, 255, 255, 255};
    for (const char* last = span.begin;; left -= 8, at += 8, last += 8) {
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

struct Parser {
    const char *const text, *const end;
    const char delimiter, decimal;
    bool stops[256] = {};

    Parser(const char* text, int32_t size, char delimiter, char decimal)
        : text(text), end(text + size), delimiter(delimiter), decimal(decimal) {
        stops[static_cast<unsigned char>(delimiter)] = stops[+'\n'] = stops[+'\r'] = stops[+'"'] = true;
    }

    // These return where the next cell begins, or null for a cell that is not plain.
    const char* close_cell(const char* at, bool is_last) const {
        if (!at) return nullptr;
        at += is_last && *at == '\r';
        return *at == (is_last ? '\n' : delimiter) ? at + 1 : nullptr;
    }

    const char* read_cell(Column& column, const char* const cell, bool is_last) const {
        char* const value = column.values + int64_t{8} * column.runs;
        column.runs += column.kind != UNUSED;
        if (column.kind == NUMBER || column.kind == EACH_NUMBER)
            return close_cell(read_number(cell, decimal, value), is_last);
        const char* at = cell;
        while (!stops[static_cast<unsigned char>(*at)]) ++at;
        const int32_t span[2] = {static_cast<int32_t>(cell - text), static_cast<int32_t>(at - text)};
        if (column.kind != UNUSED) std::memcpy(value, span, 8);
        return close_cell(at, is_last);
    }

    const char* read_label(Column& column, const char* const cell, int32_t row, bool is_last) const {
        uint8_t& likeliest = column.label_of_letter[static_cast<unsigned char>(*cell)];
        size_t label = likeliest;
        if (column.labels.empty() || !repeats(column.labels[label], cell, end))
            for (label = 0; label < column.labels.size() && !repeats(column.labels[label], cell, end);) ++label;
        if (label == column.labels.size()) {
            const char* const next = label < MAX_LABELS ? read_cell(column, cell, is_last) : nullptr;
            if (!next) return nullptr;
            column.labels.push_back({cell, next - cell});
        }
        column.run_starts[row] = likeliest = static_cast<uint8_t>(label);
        return cell + column.labels[label].size;
    }

    const char* read_group(Column* columns, int32_t first, int32_t width, const char* const group, int32_t row) const {
        if (repeats(columns[first].last_group, group, end)) return group + columns[first].last_group.size;
        const char* at = group;
        for (int32_t c = first; c < columns[first].group_end; ++c) {
            Column& column = columns[c];
            if (!repeats(column.last, at, end)) {
                if (column.kind != UNUSED) column.run_starts[column.runs] = row;
                const char* const next = read_cell(column, at, c == width - 1);
                if (!next) return nullptr;
                column.last = {at, next - at};
            }
            at += column.last.size;
        }
        columns[first].last_group = {group, at - group};
        return at;
    }
};

}  // namespace

// `text` ends with a line feed. The nth used column writes its runs at n * capacity of `run_starts` and `values`,
// and their count at n of `runs`. Returns the rows, or -1 for anything but plain cells in full rows.
EXPORT int32_t table_cell_runs(const char* text, int32_t size, char delimiter, char decimal, const int32_t* kinds,
                               int32_t width, int32_t capacity, int32_t* run_starts, char* values, int32_t* runs) {
    if (size == 0 || text[size - 1] != '\n' || delimiter == decimal) return -1;
    std::vector<Column> columns(width);
    for (int64_t c = 0, used = 0; c < width; ++c) {
        columns[c].kind = static_cast<Kind>(kinds[c]);
        if (kinds[c] == UNUSED) continue;
        columns[c].run_starts = run_starts + used * capacity;
        columns[c].values = values + used++ * capacity * 8;
    }
    for (int32_t c = width - 1, group_end = width; c >= 0; --c) {
        if (kinds[c] >= EACH_LABEL) group_end = c;
        columns[c].group_end = group_end;
    }

    const Parser parser(text, size, delimiter, decimal);
    int32_t row = 0;
    for (const char* at = text; at < parser.end; ++row) {
        if (row == capacity) return -1;
        for (int32_t c = 0; c < width;) {
            Column& column = columns[c];
            if (column.kind == EACH_NUMBER) {
                at = parser.read_cell(column, at, ++c == width);
            } else if (column.kind == EACH_LABEL) {
                at = parser.read_label(column, at, row, ++c == width);
            } else {
                at = parser.read_group(columns.data(), c, width, at, row);
                c = column.group_end;
            }
            if (!at) return -1;
        }
    }
    for (int32_t c = 0; c < width; ++c)
        if (kinds[c] != UNUSED) *runs++ = columns[c].runs;
    return row;
}

// Copies the cells that begin and end at `spans` one after another into `joined`, at their `offsets`.
EXPORT void join_cells(int64_t cells, const int32_t* spans, const char* text, const int64_t* offsets, char* joined) {
    for (int64_t i = 0; i < cells; ++i)
        std::memcpy(joined + offsets[i], text + spans[2 * i], offsets[i + 1] - offsets[i]);
}

// Equal cells get the same number, in order of first appearance. `slots` is an empty hash table (all -1) whose size is
// a power of two above the count of cells; it will hold the first cell of each number.
EXPORT void number_cells(int64_t cells, const int32_t* offsets, const char* text, int64_t slot_count, int32_t* slots,
                         int32_t* numbers, bool* is_first) {
    const auto cell = [&](int64_t i) { return std::string_view(text + offsets[i], offsets[i + 1] - offsets[i]); };
    // Hashed beforehand, so that the loop below is short and the processor waits for several slots at once.
    std::vector<uint32_t> hashes(cells);
    for (int64_t i = 0; i < cells; ++i) hashes[i] = static_cast<uint32_t>(std::hash<std::string_view>{}(cell(i)));

    const int64_t last_slot = slot_count - 1;
    for (int32_t i = 0, distinct = 0; i < cells; ++i) {
        int64_t slot = hashes[i] & last_slot;
        while (slots[slot] >= 0 && (hashes[slots[slot]] != hashes[i] || cell(slots[slot]) != cell(i)))
            slot = (slot + 1) & last_slot;
        is_first[i] = slots[slot] < 0;
        if (is_first[i]) slots[slot] = i;
        numbers[i] = is_first[i] ? distinct++ : numbers[slots[slot]];
    }
}
