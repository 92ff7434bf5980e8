// Decoding a block's binary arrays in one call, so that threads do not queue for the GIL between arrays.
// Only base64 floats, plain or with zlib; osprey_gpu/spectra/mzml/arrays.py decodes or explains whatever is declined.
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

// What each character adds to a group of three bytes, at each of its four places. Bit 24 marks a bad character.
struct Base64 {
    uint32_t bits[4][256] = {};

    constexpr Base64() {
        const char alphabet[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
        for (int place = 0; place < 4; ++place) {
            for (uint32_t& entry : bits[place]) entry = 1 << 24;
            for (uint32_t value = 0; value < 64; ++value) {
                const uint32_t group = value << (18 - 6 * place);
                const auto character = static_cast<uint8_t>(alphabet[value]);
                bits[place][character] = group >> 16 | (group & 0xff00) | (group & 0xff) << 16;  // little-endian
            }
        }
    }

    uint32_t decode(const uint8_t* in, uint8_t* out) const {
        const uint32_t group = bits[0][in[0]] | bits[1][in[1]] | bits[2][in[2]] | bits[3][in[3]];
        std::memcpy(out, &group, 4);
        return group;
    }
};
constexpr Base64 BASE64;

// Returns the number of bytes, or -1. `out` has room for `size` bytes.
int64_t decode_base64(const uint8_t* text, int64_t size, uint8_t* out) {
    if (size == 0 || size % 4) return size ? -1 : 0;
    const int64_t whole = size / 4 - 1;
    uint32_t seen = 0;
    for (int64_t group = 0; group < whole; ++group) seen |= BASE64.decode(text + 4 * group, out + 3 * group);
    const int padding = text[size - 1] == '=' ? 1 + (text[size - 2] == '=') : 0;
    uint8_t last[4] = {'A', 'A', 'A', 'A'};
    std::memcpy(last, text + 4 * whole, 4 - padding);
    seen |= BASE64.decode(last, out + 3 * whole);
    return seen >> 24 ? -1 : size / 4 * 3 - padding;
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
    const auto unzip = reinterpret_cast<Inflate>(inflate);
    for (const Array *array = static_cast<const Array*>(table), *last = array + count; array < last; ++array) {
        const int64_t size = decode_base64(text + array->start, array->end - array->start, packed);
        const int64_t expected = int64_t{array->length} * array->width;
        const bool compressed = array->zlib && size > 0;
        if (compressed ? unzip(decompressor, packed, size, unpacked, expected, nullptr) : size != expected) return 0;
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
