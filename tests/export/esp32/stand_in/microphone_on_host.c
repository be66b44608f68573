/* Runs main/microphone.c on an ADC that delivers PERCENT of its rate, and stalls at STALL_MS until it is
 * restarted. Time is simulated. Records one second, and prints what the ring holds. */
#include <stdlib.h>

#include "board.h"
#include "idf.h"
#include "recorder.h"

static int64_t now, stall_at;
static uint32_t rate, percent, starts;
static bool running, stalled, in_task;
static _Atomic int16_t slots[STETHO_RATE];
static stetho_ring ring;

static int64_t esp_timer_get_time(void) { return now; }
static void vTaskDelay(int ms) { now += 1000 * ms; }
static void vTaskDelete(TaskHandle_t task) { exit(1); }
static TaskHandle_t xTaskGetCurrentTaskHandle(void) { return NULL; }
static void xTaskNotifyWait(int before, int after, uint32_t *value, int ticks) { abort(); }
static esp_err_t adc_continuous_new_handle(const void *settings, void **adc) { return ESP_OK; }
static esp_err_t adc_continuous_register_event_callbacks(void *adc, const void *all, void *own) { return ESP_OK; }
static esp_err_t adc_continuous_io_to_channel(int pin, int *unit, int *channel) { return *unit = *channel = 0; }

static int xTaskCreatePinnedToCore(void (*task)(void *), const char *name, int stack, void *own, int priority,
                                   void *handle, int core)
{
    in_task = true;
    task(own);
    abort();
}

static void xTaskNotify(TaskHandle_t task, uint32_t works, int action)
{
    stetho_ring_reset(&ring, slots, STETHO_RATE);
    if (works)
        microphone_record(&ring, STETHO_RATE);
}

static esp_err_t adc_continuous_config(void *adc, const adc_continuous_config_t *settings)
{
    rate = settings->sample_freq_hz / 100 * percent;
    return ESP_OK;
}

static esp_err_t adc_continuous_start(void *adc)
{
    assert(in_task && !running); /* it takes a mutex, which the same task must give back */
    running = ++starts;
    stalled = false;
    return ESP_OK;
}

static esp_err_t adc_continuous_stop(void *adc) { return running = false; }

static esp_err_t adc_continuous_read(void *adc, uint8_t *codes, uint32_t most, uint32_t *bytes, uint32_t ms)
{
    if (ring.closed) {
        printf("starts %u, length %u, whole from %u\n", starts, ring.length, ring.oldest);
        exit(0);
    }
    if (now >= stall_at)
        stalled = true, stall_at = INT64_MAX;
    now += stalled ? 1000 * ms : most / 2 * 1000000 / rate;
    *bytes = stalled ? 0 : most;
    return stalled ? ESP_ERR_TIMEOUT : ESP_OK;
}

#include "microphone.c"

int main(int count, char **words)
{
    percent = (uint32_t)atoi(words[1]);
    stall_at = 1000 * atoll(words[2]);
    microphone_start();
}
