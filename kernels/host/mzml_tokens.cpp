// The quick way from a block of <spectrum> elements to the tokens of osprey_gpu/spectra/mzml/tokens.py.
// It takes only the plain XML that converters write and declines the rest, which expat then reads or explains.
#include <algorithm>
#include <cstdint>
#include <cstring>
#include <string_view>

#include "export.h"

namespace {

using Text = std::string_view;

// These mirror terms.py and tokens.py.
enum Element : int32_t { SPECTRUM = -1, PRECURSOR = -2, PRODUCT = -3, ARRAY = -4, BINARY = -5, GROUP_REF = -6 };
enum Kind : uint8_t { IGNORED, FLAG, NUMBER, TEXT };
constexpr int32_t FIRST_TERM = 1000000, TERM_COUNT = 10000;
constexpr int MAX_DEPTH = 32;
struct Token {
    double value;
    int32_t term, unit, start, end;
};

struct Attributes {
    Text accession, value, unit, unit_name, length, ref;
};

bool is_space(char c) { return c == ' ' || c == '\n' || c == '\t' || c == '\r'; }
bool is_digit(char c) { return c >= '0' && c <= '9'; }
bool is_letter(char c) { return static_cast<unsigned char>((c | 32) - 'a') < 26; }
bool is_in_accession(char c) { return is_letter(c) || is_digit(c) || c == ':'; }

// The number of an accession such as MS:1000511, or -1.
int32_t accession_number(Text text) {
    if (text.size() != 10 || !is_letter(text[0]) || !is_letter(text[1]) || text[2] != ':') return -1;
    int32_t number = 0;
    for (char c : text.substr(3)) {
        if (!is_digit(c)) return -1;
        number = number * 10 + (c - '0');
    }
    return number;
}

// By hand: strtod follows the locale, and Apple's library lacks from_chars for doubles. Good to 15 digits.
bool parse_number(Text text, double& number) {
    size_t i = !text.empty() && text[0] == '-';
    const bool negative = i;
    uint64_t mantissa = 0;
    int exponent = 0, digits = 0;
    bool point = false;
    if (text.size() > 40) return false;
    for (; i < text.size() && (is_digit(text[i]) || (text[i] == '.' && !point)); ++i) {
        if (text[i] == '.') {
            point = true;
        } else if (++digits, mantissa < 100000000000000000u) {
            mantissa = mantissa * 10 + (text[i] - '0');
            exponent -= point;
        } else {
            exponent += !point;
        }
    }
    const Text rest = text.substr(i);
    if (rest.size() > 2 && rest.size() < 6 && (rest[0] | 32) == 'e' && (rest[1] == '-' || rest[1] == '+')) {
        const int sign = text[i + 1] == '-' ? -1 : 1;
        int power = 0;
        for (i += 2; i < text.size() && is_digit(text[i]); ++i) power = power * 10 + (text[i] - '0');
        exponent += sign * power;
    }
    if (!digits || i != text.size() || exponent < -40 || exponent > 40) return false;
    double scale = 1;
    for (int k = exponent < 0 ? -exponent : exponent; k > 0; --k) scale *= 10;
    number = exponent < 0 ? mantissa / scale : mantissa * scale;
    if (negative) number = -number;
    return true;
}

// Each step returns false to decline the block.
struct Tokenizer {
    const char *begin, *at, *end;
    const uint8_t* kinds;
    Token *out, *out_end;
    Text open[MAX_DEPTH] = {};
    int depth = 0;

    bool skip_to(char c) {
        const void* found = std::memchr(at, c, end - at);
        at = found ? static_cast<const char*>(found) : end;
        return found;
    }

    // A tag that has lost a quote or a bracket would otherwise swallow the next.
    bool is_one_tag(const char* start) const { return !std::memchr(start, '<', at - start); }

    bool take(char c) { return at < end && *at == c && ++at; }

    Text take_name() {
        const char* start = at;
        while (at < end && is_letter(*at)) ++at;
        return Text(start, at - start);
    }

    bool emit(int32_t term, double value = 0, int32_t unit = 0, Text text = {}) {
        if (out == out_end) return false;
        const auto start = static_cast<int32_t>(text.empty() ? 0 : text.data() - begin);
        *out++ = {value, term, unit, start, start + static_cast<int32_t>(text.size())};
        return true;
    }

    bool emit_text(int32_t term, Text text) { return text.find('&') == Text::npos && emit(term, 0, 0, text); }

    bool emit_length(Element element, Text length) {
        double value = -1;
        return (length.empty() || parse_number(length, value)) && emit(element, value);
    }

    Kind kind_of(Text accession, int32_t term) const {
        const bool listed = accession.substr(0, 2) == "MS" && term >= FIRST_TERM && term < FIRST_TERM + TERM_COUNT;
        return listed ? static_cast<Kind>(kinds[term - FIRST_TERM]) : IGNORED;
    }

    bool emit_parameter(const Attributes& a) {
        const int32_t term = accession_number(a.accession);
        if (term < 0) return std::all_of(a.accession.begin(), a.accession.end(), is_in_accession);
        const Kind kind = kind_of(a.accession, term);
        if (kind == IGNORED) return true;
        if (kind == FLAG) return emit(term);
        if (kind == TEXT) return emit_text(term, a.value);
        const int32_t unit = a.unit.empty() && a.unit_name.empty() ? 0 : accession_number(a.unit);
        double value;
        return unit >= 0 && parse_number(a.value, value) && emit(term, value, unit);
    }

    bool take_attributes(Attributes& a) {
        while (true) {
            while (at < end && is_space(*at)) ++at;
            const Text name = take_name();
            if (name.empty()) return true;
            if (!is_space(name.data()[-1]) || !take('=') || !take('"')) return false;
            const char* start = at;
            if (!skip_to('"')) return false;
            const Text value(start, at++ - start);
            if (name == "accession") a.accession = value;
            else if (name == "value") a.value = value;
            else if (name == "unitAccession") a.unit = value;
            else if (name == "unitName") a.unit_name = value;
            else if (name == "defaultArrayLength" || name == "arrayLength") a.length = value;
            else if (name == "ref") a.ref = value;
        }
    }

    bool take_binary(bool empty) {
        const char* start = at;
        if (!empty && (!skip_to('<') || end - at < 2 || at[1] != '/')) return false;
        return emit_text(BINARY, Text(start, at - start));
    }

    bool take(Text expected) {
        return Text(at, end - at).substr(0, expected.size()) == expected && (at += expected.size());
    }

    // Most tags are terms whose value does not matter, written in one way. The rest of such a tag need not be
    // parsed; if it was cut at a "/>" in an attribute, what is left is declined. On false, nothing has been taken.
    bool take_valueless_parameter() {
        const char* start = at;
        if (depth > 0 && take("cvParam cvRef=\"MS\" accession=\"") && end - at > 10 && at[10] == '"') {
            const int32_t term = accession_number(Text(at, 10));
            const Kind kind = kind_of(Text(at, 10), term);
            if (term >= 0 && (kind == IGNORED || kind == FLAG) && skip_to('>')) {
                if (at[-1] == '/' && is_one_tag(start) && (kind == IGNORED || emit(term))) return take('>');
            }
        }
        at = start;
        return false;
    }

    bool take_start_tag() {
        if (take_valueless_parameter()) return true;
        const Text name = take_name();
        Attributes a;
        if (name.empty() || depth == MAX_DEPTH || !take_attributes(a) || !is_one_tag(name.data())) return false;
        const bool empty = take('/');
        if (!take('>') || (depth == 0) != (name == "spectrum")) return false;
        if (!empty) open[depth++] = name;
        if (name == "cvParam") return emit_parameter(a);
        if (name == "binary") return take_binary(empty);
        if (name == "binaryDataArray") return emit_length(ARRAY, a.length);
        if (name == "spectrum") return emit_length(SPECTRUM, a.length);
        if (name == "precursor") return emit(PRECURSOR);
        if (name == "product") return emit(PRODUCT);
        if (name == "referenceableParamGroupRef") return emit_text(GROUP_REF, a.ref);
        return true;
    }

    bool take_end_tag() { return depth > 0 && take_name() == open[--depth] && take('>'); }

    bool take_all() {
        while (true) {
            while (at < end && is_space(*at)) ++at;
            if (at == end) return depth == 0;
            if (!take('<') || !(take('/') ? take_end_tag() : take_start_tag())) return false;
        }
    }
};

}  // namespace

// Returns the number of tokens, or -1 to decline. `size` is under 2^31.
EXPORT int64_t mzml_tokens(const char* text, int64_t size, const uint8_t* kinds, void* tokens, int64_t capacity) {
    Token* first = static_cast<Token*>(tokens);
    Tokenizer tokenizer{text, text, text + size, kinds, first, first + capacity};
    return tokenizer.take_all() ? tokenizer.out - first : -1;
}
