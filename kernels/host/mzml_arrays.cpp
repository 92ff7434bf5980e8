// Decoding a block's binary arrays in one call, so that threads do not queue for the GIL between arrays.
// Only base64 floats, plain or with zlib; osprey_gpu/spectra/arrays.py decodes or explains whatever is declined.
#include <cstdint>
#include <cstring>

#include "export.h"

namespace {

// Mirrors native.py.
struct Array {
    int32_t start, end, length, width, zlib;
};

// libdeflate_zlib_decompress. With no place for the actual size, it fails unless the output is filled exactly.
using Inflate = int (*)(void* decompressor, const void* in, size_t in_size, void* out, size_t out_size, size_t* actual);

// Arithmetic in place of a table, so that the loop vectorises. 255 marks a character outside the alphabet.
inline uint8_t sextet(uint8_t c) {
    uint8_t value = 255;
    value = static_cast<uint8_t>(c - 'A') < 26 ? c - 'A' : value;
    value = static_cast<uint8_t>(c - 'a') < 26 ? c - 'a' + 26 : value;
    value = static_cast<uint8_t>(c - '0') < 10 ? c - '0' + 52 : value;
    value = c == '+' ? 62 : value;
    return c == '/' ? 63 : value;
}

// Returns the number of bytes, or -1. `out` has room for `size` bytes.
int64_t decode_base64(const uint8_t* __restrict text, int64_t size, uint8_t* __restrict out) {
    if (size % 4) return -1;
    const int padding = size && text[size - 1] == '=' ? 1 + (text[size - 2] == '=') : 0;
    uint8_t seen = 0;
    for (int64_t i = 0; i < size - padding; ++i) seen |= out[i] = sextet(text[i]);
    if (seen > 63) return -1;
    std::memset(out + size - padding, 0, padding);
    for (int64_t group = 0; group < size / 4; ++group) {
        const uint8_t* in = out + 4 * group;
        const uint32_t bits = in[0] << 18 | in[1] << 12 | in[2] << 6 | in[3];
        const uint8_t bytes[4] = {uint8_t(bits >> 16), uint8_t(bits >> 8), uint8_t(bits), 0};
        std::memcpy(out + 3 * group, bytes, 4);
    }
    return size / 4 * 3 - padding;
}

void narrow(const uint8_t* __restrict bytes, int64_t length, float* __restrict out) {
    for (int64_t i = 0; i < length; ++i) {
        double value;
        std::memcpy(&value, bytes + 8 * i, 8);
        out[i] = static_cast<float>(value);
    }
}

}  // namespace

// Writes the arrays end to end into `out`; returns 0 to decline. `packed` has room for the longest text and
// `unpacked` for the longest array.
EXPORT int mzml_arrays(const uint8_t* text, const void* table, int64_t count, void* inflate, void* decompressor,
                       uint8_t* packed, uint8_t* unpacked, float* out) {
    for (const Array *array = static_cast<const Array*>(table), *last = array + count; array < last; ++array) {
        const int64_t size = decode_base64(text + array->start, array->end - array->start, packed);
        const int64_t expected = int64_t{array->length} * array->width;
        const bool compressed = array->zlib && size > 0;
        if (compressed ? reinterpret_cast<Inflate>(inflate)(decompressor, packed, size, unpacked, expected, nullptr) != 0
                       : size != expected)
            return 0;
        const uint8_t* bytes = compressed ? unpacked : packed;
        if (array->width == 8) narrow(bytes, array->length, out);
        else std::memcpy(out, bytes, expected);
        out += array->length;
    }
    return 1;
}

// Where each of MS-Numpress's integers starts, given the half-bytes that one would take at every place.
// Returns how many there are. `starts` has room for `count`, and every step is at least 1.
EXPORT int64_t numpress_starts(const uint8_t* steps, int64_t count, int64_t* starts) {
    int64_t found = 0;
    for (int64_t at = 0; at < count; at += steps[at]) starts[found++] = at;
    return found;
}
