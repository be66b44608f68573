#include <inttypes.h>
#include <stdlib.h>

#include "board.h"
#include "esp_adc/adc_continuous.h"
#include "esp_attr.h"
#include "esp_log.h"
#include "esp_timer.h"
#include "freertos/FreeRTOS.h"
#include "freertos/task.h"
#include "recorder.h"
#include "soc/soc_caps.h"

#define CODE_RATE (STETHO_RATE * STETHO_CODES_PER_SAMPLE)
#define RATE_TOLERANCE (CODE_RATE / 200)
#define PATIENCE_MS 200 /* a frame is due every 2 ms */

static const char TAG[] = "microphone";
static adc_continuous_handle_t adc;
static adc_digi_output_data_t frame[STETHO_ADC_FRAME_CODES];
static _Atomic uint32_t dropped_frames, wanted_samples;
static stetho_ring *_Atomic wanted_ring;

_Static_assert(CODE_RATE >= SOC_ADC_SAMPLE_FREQ_THRES_LOW, "the ADC cannot sample this slowly");
_Static_assert(sizeof frame[0] == SOC_ADC_DIGI_RESULT_BYTES, "a frame is an array of results");
_Static_assert(sizeof frame % SOC_ADC_DIGI_DATA_BYTES_PER_CONV == 0, "the driver wants whole conversions");

static bool IRAM_ATTR count_dropped_frame(adc_continuous_handle_t handle, const adc_continuous_evt_data_t *event,
                                          void *context)
{
    dropped_frames++;
    return false;
}

/* Returns 0 if the ADC has stalled. */
static uint32_t read_codes(void)
{
    uint32_t bytes;
    esp_err_t outcome = adc_continuous_read(adc, (uint8_t *)frame, sizeof frame, &bytes, PATIENCE_MS);
    return outcome == ESP_OK ? bytes / sizeof frame[0] : 0;
}

static void start(void)
{
    adc_continuous_handle_cfg_t buffers = {.max_store_buf_size = STETHO_ADC_POOL_FRAMES * sizeof frame,
                                           .conv_frame_size = sizeof frame};
    adc_continuous_evt_cbs_t callbacks = {.on_pool_ovf = count_dropped_frame};
    ESP_ERROR_CHECK(adc_continuous_new_handle(&buffers, &adc));
    ESP_ERROR_CHECK(adc_continuous_register_event_callbacks(adc, &callbacks, NULL));

    adc_unit_t unit;
    adc_channel_t channel;
    ESP_ERROR_CHECK(adc_continuous_io_to_channel(CONFIG_STETHO_MICROPHONE_GPIO, &unit, &channel));
    adc_digi_pattern_config_t input = {
        .atten = ADC_ATTEN_DB_12, .channel = channel, .unit = unit, .bit_width = SOC_ADC_DIGI_MAX_BITWIDTH};
    adc_continuous_config_t settings = {.pattern_num = 1,
                                        .adc_pattern = &input,
                                        .sample_freq_hz = CODE_RATE,
                                        .conv_mode = ADC_CONV_SINGLE_UNIT_1,
                                        .format = ADC_DIGI_OUTPUT_FORMAT_TYPE1};
    ESP_ERROR_CHECK(adc_continuous_config(adc, &settings));
    ESP_ERROR_CHECK(adc_continuous_start(adc));
}

static void restart(void)
{
    ESP_LOGW(TAG, "The ADC stalled. Restarting it.");
    adc_continuous_stop(adc); /* fails only if it is stopped already */
    if (adc_continuous_start(adc) != ESP_OK)
        vTaskDelay(pdMS_TO_TICKS(PATIENCE_MS)); /* a stopped ADC's reads fail without waiting */
}

/* Returns 0 if the ADC stalls. */
static int32_t measure_rate(void)
{
    for (int reads = 0; reads < 2 * STETHO_ADC_POOL_FRAMES; reads++)
        if (!read_codes()) /* empty the pool, so that reads then keep pace with the ADC */
            return 0;
    int64_t began = esp_timer_get_time(), codes = 0;
    for (uint32_t count; codes < CODE_RATE; codes += count)
        if (!(count = read_codes()))
            return 0;
    return (int32_t)(codes * 1000000 / (esp_timer_get_time() - began));
}

/* Too few codes mean lost conversions. Asking for more would hide the holes, and not fill them. */
static bool keeps_its_rate(void)
{
    int32_t measured = measure_rate();
    if (measured == 0) {
        restart();
        measured = measure_rate();
    }
    if (labs(measured - CODE_RATE) <= RATE_TOLERANCE)
        return true;
    ESP_LOGE(TAG, "The ADC gives %" PRId32 " Hz, not %d Hz. Build with ESP-IDF 5.2.7, 5.3.5, 5.4.4, 5.5.2 or "
                  "a later fix of one of them.", measured, CODE_RATE);
    return false;
}

static void keep_recording(void)
{
    stetho_recorder recorder;
    stetho_recorder_init(&recorder, STETHO_CODES_PER_SAMPLE);
    for (;;) {
        int64_t asked = esp_timer_get_time();
        uint32_t count = read_codes(), lost = atomic_exchange(&dropped_frames, 0) * STETHO_ADC_FRAME_CODES;
        if (count == 0) {
            restart();
            lost += (uint32_t)((esp_timer_get_time() - asked) * CODE_RATE / 1000000);
        }
        stetho_recorder_lose(&recorder, lost);
        stetho_ring *ring = atomic_exchange(&wanted_ring, NULL);
        if (ring)
            stetho_recorder_start(&recorder, ring, wanted_samples);
        for (uint32_t at = 0; at < count; at++)
            stetho_recorder_feed(&recorder, frame[at].type1.data);
    }
}

/* One task makes every call: starting the ADC takes a mutex, which only its holder may give back. */
static void own_the_adc(void *waiting)
{
    start();
    bool works = keeps_its_rate();
    xTaskNotify((TaskHandle_t)waiting, works, eSetValueWithOverwrite);
    if (works)
        keep_recording();
    adc_continuous_stop(adc);
    vTaskDelete(NULL);
}

bool microphone_start(void)
{
    uint32_t works = false;
    /* Above the classifier, on the core that Wi-Fi does not use. */
    if (xTaskCreatePinnedToCore(own_the_adc, TAG, 4096, xTaskGetCurrentTaskHandle(), 10, NULL, 1) == pdPASS)
        xTaskNotifyWait(0, 0, &works, portMAX_DELAY);
    return works;
}

void microphone_record(stetho_ring *ring, uint32_t samples)
{
    wanted_samples = samples;
    wanted_ring = ring;
}
