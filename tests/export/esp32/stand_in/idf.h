/* As much of ESP-IDF's interface as main/microphone.c uses. microphone_on_host.c implements it. */
#pragma once

#include <assert.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

#define CONFIG_STETHO_MICROPHONE_GPIO 34
#define IRAM_ATTR
#define ESP_ERROR_CHECK(call) assert((call) == ESP_OK)
#define ESP_LOGW(tag, ...) (printf(__VA_ARGS__), puts(""))
#define ESP_LOGE ESP_LOGW
#define pdMS_TO_TICKS(ms) (ms)
#define SOC_ADC_SAMPLE_FREQ_THRES_LOW 20000
#define SOC_ADC_DIGI_RESULT_BYTES 2
#define SOC_ADC_DIGI_DATA_BYTES_PER_CONV 4
#define SOC_ADC_DIGI_MAX_BITWIDTH 12

typedef enum { ESP_OK, ESP_ERR_INVALID_STATE, ESP_ERR_TIMEOUT } esp_err_t;
enum { ADC_ATTEN_DB_12, ADC_CONV_SINGLE_UNIT_1, ADC_DIGI_OUTPUT_FORMAT_TYPE1 };
enum { pdPASS = 1, portMAX_DELAY, eSetValueWithOverwrite };
typedef void *adc_continuous_handle_t, *TaskHandle_t, adc_continuous_evt_data_t;
typedef int adc_unit_t, adc_channel_t;
typedef struct { struct { uint16_t data : 12, channel : 4; } type1; } adc_digi_output_data_t;
typedef struct { uint32_t max_store_buf_size, conv_frame_size; } adc_continuous_handle_cfg_t;
typedef struct { bool (*on_pool_ovf)(void *, const void *, void *); } adc_continuous_evt_cbs_t;
typedef struct { int atten, channel, unit, bit_width; } adc_digi_pattern_config_t;
typedef struct {
    adc_digi_pattern_config_t *adc_pattern;
    uint32_t pattern_num, sample_freq_hz, conv_mode, format;
} adc_continuous_config_t;
