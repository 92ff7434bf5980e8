// A step of gradient descent on a network of dense ReLU layers. The classifier and the predictor both learn by it.
//
// `activations` holds a matrix [row, width] for the input and for each layer's output, and `slopes` the derivative of
// the loss by each of those. Every sum has one owner and a fixed order, so a result never depends on timing.

constexpr int ROW_TILE = 8;  // rows of a matrix that are one item
constexpr int WEIGHTS_OF_AN_ITEM = 1024;
constexpr float MOMENTUM = 0.9f, SQUARES_MOMENTUM = 0.99f;  // Adam's (Kingma and Ba 2015)

// Sizes are whole tiles for the input of the first layer, and whole strips for all else.
RECORD Layer {
    int inputs;
    int outputs;
    int first_weight;  // of [inputs, outputs], and then the biases
    int input;  // where these two matrices begin
    int output;
};

// The sums of this many rows and columns must fit the registers.
#if defined(__CUDACC__) || defined(__AVX512F__)
constexpr int HELD_ROWS = ROW_TILE, HELD_COLUMNS = STRIP;
#else
constexpr int HELD_ROWS = ROW_TILE / 2, HELD_COLUMNS = STRIP / 2;
#endif
#if defined(__GNUC__) && !defined(__CUDACC__)
#define EACH_HELD_ROW(row) _Pragma("GCC unroll 8") for (int row = 0; row < HELD_ROWS; ++row)
#else
#define EACH_HELD_ROW(row) for (int row = 0; row < HELD_ROWS; ++row)
#endif

// Gives use(row, column, value) the product of ROW_TILE rows with `right` [depth, columns].
// Element k of a row is left[row * row_step + k * depth_step].
template <class Use>
DEVICE void multiply_tile(const float* left, int row_step, int depth_step, const float* right, int depth, int columns,
                          Use use) {
    for (int first = 0; first < ROW_TILE; first += HELD_ROWS)
        for (int strip = 0; strip < columns; strip += HELD_COLUMNS) {
            PerLane<HELD_COLUMNS> total[HELD_ROWS];
            for (int k = 0; k < depth; ++k) EACH_HELD_ROW(row) {
                const float factor = left[(first + row) * row_step + k * depth_step];
                LANES(j, HELD_COLUMNS) total[row][j] += factor * right[k * columns + strip + j];
            }
            EACH_HELD_ROW(row) LANES(j, HELD_COLUMNS) use(first + row, strip + j, total[row][j]);
        }
    sync_team();
}

// An item is a tile of the step's rows. The last layer has no ReLU.
KERNEL forward_layers(int items, int step, const int* rows_of_step, int depth, const Layer* layers,
                      const float* weights, float* activations) {
    FOR_EACH_ITEM(item, items) {
        const int first = (int)item * ROW_TILE;
        if (first >= rows_of_step[step]) continue;
        for (int number = 0; number < depth; ++number) {
            const Layer layer = layers[number];
            const float *matrix = weights + layer.first_weight, *bias = matrix + layer.inputs * layer.outputs;
            const float* input = activations + layer.input + first * layer.inputs;
            float* output = activations + layer.output + first * layer.outputs;
            const float lowest = number + 1 < depth ? 0.0f : LOWEST;
            multiply_tile(input, layer.inputs, 1, matrix, layer.inputs, layer.outputs, [&](int row, int j, float value) {
                output[row * layer.outputs + j] = most(value + bias[j], lowest);
            });
        }
    }
}

// An item is a square of STRIP weights each way, in the layers from `lowest_layer` on.
KERNEL transpose_layers(int items, int lowest_layer, const Layer* layers, const float* weights, float* transposed) {
    struct Square {
        float values[STRIP][STRIP + 1];  // the extra column spreads a column over all banks
    };
    TEAM_SCRATCH(Square, held);
    FOR_EACH_ITEM(item, items) {
        const auto squares_of = [&](int number) { return layers[number].inputs * layers[number].outputs / (STRIP * STRIP); };
        int number = lowest_layer, place = (int)item;
        while (place >= squares_of(number)) place -= squares_of(number++);
        const Layer layer = layers[number];
        const int input = place / (layer.outputs / STRIP) * STRIP, output = place % (layer.outputs / STRIP) * STRIP;
        const float* from = weights + layer.first_weight + input * layer.outputs + output;
        float* to = transposed + layer.first_weight + output * layer.inputs + input;
        for (int i = 0; i < STRIP; ++i) LANES(j, STRIP) held.values[i][j] = from[i * layer.outputs + j];
        sync_team();
        for (int j = 0; j < STRIP; ++j) LANES(i, STRIP) to[j * layer.inputs + i] = held.values[i][j];
    }
}

// From the slopes of the output to those of the input of `lowest_layer`. An item is a tile of the step's rows.
KERNEL backward_layers(int items, int step, const int* rows_of_step, int depth, int lowest_layer, const Layer* layers,
                       const float* transposed, const float* activations, float* slopes) {
    FOR_EACH_ITEM(item, items) {
        const int first = (int)item * ROW_TILE;
        if (first >= rows_of_step[step]) continue;
        for (int number = depth - 1; number >= lowest_layer; --number) {
            const Layer layer = layers[number];
            const float* input = activations + layer.input + first * layer.inputs;
            const float* by_output = slopes + layer.output + first * layer.outputs;
            float* by_input = slopes + layer.input + first * layer.inputs;
            multiply_tile(by_output, layer.outputs, 1, transposed + layer.first_weight, layer.outputs, layer.inputs,
                          [&](int row, int k, float value) {
                              by_input[row * layer.inputs + k] = value * one_if(input[row * layer.inputs + k] > 0);
                          });
        }
    }
}

// The items of a layer are the tiles of its inputs, and then its biases.
KERNEL sum_gradients(int items, int step, const int* rows_of_step, const Layer* layers, const float* activations,
                     const float* slopes, float* gradient) {
    FOR_EACH_ITEM(item, items) {
        const auto items_of = [&](int number) { return layers[number].inputs / ROW_TILE + 1; };
        int number = 0, tile = (int)item;
        while (tile >= items_of(number)) tile -= items_of(number++);
        const Layer layer = layers[number];
        const int rows = rows_of_step[step], first = tile * ROW_TILE;
        const float* by_output = slopes + layer.output;
        float* own = gradient + layer.first_weight + first * layer.outputs;
        if (first < layer.inputs) {
            multiply_tile(activations + layer.input + first, 1, layer.inputs, by_output, rows, layer.outputs,
                          [&](int k, int j, float value) { own[k * layer.outputs + j] = value; });
            continue;
        }
        for (int strip = 0; strip < layer.outputs; strip += STRIP) {
            PerLane<STRIP> total;
            for (int row = 0; row < rows; ++row) LANES(j, STRIP) total[j] += by_output[row * layer.outputs + strip + j];
            LANES(j, STRIP) own[strip + j] = total[j];
        }
    }
}

// Adam, with a decay that pulls each weight toward its anchor. `pace` multiplies a weight's rate.
KERNEL step_weights(int items, int step, const float* rate_of_step, float decay, int size, const float* anchor,
                    const float* pace, const float* gradient, float* mean, float* squares, float* weights) {
    FOR_EACH_ITEM(item, items) {
        const float rate = rate_of_step[step], mean_rate = rate / (1 - powf(MOMENTUM, step + 1.0f));
        const float per_squares = 1 / (1 - powf(SQUARES_MOMENTUM, step + 1.0f));
        const int first = (int)item * WEIGHTS_OF_AN_ITEM;
        LANES(j, least(size - first, WEIGHTS_OF_AN_ITEM)) {
            const int i = first + j;
            // The sums of unused weights must not sink into denormal numbers, which are slow.
            const float new_mean = MOMENTUM * mean[i] + (1 - MOMENTUM) * gradient[i];
            mean[i] = fabsf(new_mean) > 1e-18f ? new_mean : 0.0f;
            squares[i] = most(SQUARES_MOMENTUM * squares[i] + (1 - SQUARES_MOMENTUM) * square(gradient[i]), 1e-30f);
            const float direction = mean[i] / (sqrtf(squares[i] * per_squares) + 1e-8f);
            weights[i] -= rate * decay * (weights[i] - anchor[i]) + mean_rate * pace[i] * direction;
        }
    }
}
