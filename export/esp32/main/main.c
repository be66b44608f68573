/* A press of the button makes one recording. Core 1 samples and classifies it while core 0 streams it. */
#include <inttypes.h>

#include "board.h"
#include "classifier.h"
#include "driver/gpio.h"
#include "esp_log.h"
#include "esp_random.h"
#include "esp_timer.h"
#include "freertos/FreeRTOS.h"
#include "freertos/task.h"
#include "stream.h"

#define STREAMS (sizeof CONFIG_STETHO_WIFI_NAME > 1)
#define QUOTED(text) #text
#define AS_TEXT(number) QUOTED(number)
#define POLL pdMS_TO_TICKS(20)

_Static_assert(!STREAMS || sizeof CONFIG_STETHO_SERVER_HOST > 1, "set the server's address in menuconfig");
_Static_assert(sizeof CONFIG_STETHO_DEVICE_NAME <= 33, "the device's name is longer than 32 characters");

static const char TAG[] = "stetho";
static const stetho_stream_settings settings = {
    .host = CONFIG_STETHO_SERVER_HOST,
    .port = AS_TEXT(CONFIG_STETHO_SERVER_PORT),
    .token = CONFIG_STETHO_TOKEN,
    .device = CONFIG_STETHO_DEVICE_NAME,
    .timeout_ms = 5000,
    .patience_ms = CONFIG_STETHO_PATIENCE_SECONDS * 1000,
};
static _Atomic int16_t slots[STETHO_RING_SAMPLES];
static stetho_ring ring;
static stetho_classifier classifier;
static stetho_stream stream;
static _Atomic uint32_t classifying;

static void log_verdict(void)
{
    static const char *const reasons[] = {
        [STETHO_SILENT] = "there was no sound; check the microphone and its wires",
        [STETHO_CLIPPED] = "the sound was clipped; lower the gain, or check the bias",
        [STETHO_INCOMPLETE] = "samples were lost",
        [STETHO_NETWORK_FAILED] = "the interpreter failed",
    };
    if (classifier.verdict != STETHO_CLASSIFIED) {
        ESP_LOGW(TAG, "No result: %s. Record again.", reasons[classifier.verdict]);
        return;
    }
    ESP_LOGI(TAG, "%s, %d%%%s. This is not a diagnosis.", stetho_class_names[classifier.label],
             (int)(100 * classifier.probabilities[classifier.label] + 0.5f),
             classifier.flagged ? ", flagged at the operating point" : "");
}

static void keep_classifying(void *unused)
{
    for (;; vTaskDelay(POLL))
        if (classifying && stetho_classifier_follow(&classifier, &ring) != STETHO_LISTENING) {
            log_verdict();
            classifying = false;
        }
}

static void await_classifier(void)
{
    while (classifying || !ring.closed)
        vTaskDelay(POLL);
}

static void send_recording(void)
{
    uint8_t id[STETHO_ID_BYTES];
    esp_fill_random(id, sizeof id);
    stetho_stream_init(&stream, &settings, id);
    stetho_stream_outcome outcome = stetho_stream_samples(&stream, &ring);
    if (outcome == STETHO_STREAM_OK) {
        await_classifier();
        bool classified = classifier.verdict == STETHO_CLASSIFIED;
        outcome = stetho_stream_end(&stream, ring.length, classified ? &classifier.result : NULL);
    }
    if (outcome == STETHO_STREAM_OK) {
        ESP_LOGI(TAG, "The server has the recording; %" PRIu32 " samples were lost.", stream.lost);
    } else if (outcome == STETHO_STREAM_REFUSED) {
        ESP_LOGE(TAG, "The server answered %d: %s", stream.status, stream.http.answer);
    } else {
        ESP_LOGE(TAG, "Cannot reach %s:%s. It has %" PRIu32 " samples.", settings.host, settings.port, stream.next);
    }
}

static bool network_is_sound(void)
{
    int64_t start = esp_timer_get_time();
    if (!stetho_network_answers_as_exported()) {
        ESP_LOGE(TAG, "The network answers differently here than at export. Turn off ESP-NN's optimisations.");
        return false;
    }
    ESP_LOGI(TAG, "%s: the network takes %d ms a window.", stetho_model_name,
             (int)((esp_timer_get_time() - start) / 1000));
    return true;
}

void app_main(void)
{
    gpio_config_t button = {
        .pin_bit_mask = 1ULL << CONFIG_STETHO_BUTTON_GPIO, .mode = GPIO_MODE_INPUT, .pull_up_en = GPIO_PULLUP_ENABLE};
    ESP_ERROR_CHECK(gpio_config(&button));
    if (STREAMS)
        wifi_start(); /* before the ADC: it writes to flash, which stops every task */
    if (!network_start() || !network_is_sound() || !microphone_start() ||
        xTaskCreatePinnedToCore(keep_classifying, "classifier", 8192, NULL, 2, NULL, 1) != pdPASS) {
        ESP_LOGE(TAG, "Cannot start.");
        return;
    }
    vTaskDelay(pdMS_TO_TICKS(1500)); /* the recorder measures the bias */

    for (;;) {
        ESP_LOGI(TAG, "Press the button to record for %d s.", CONFIG_STETHO_RECORDING_SECONDS);
        while (gpio_get_level(CONFIG_STETHO_BUTTON_GPIO))
            vTaskDelay(POLL);
        stetho_ring_reset(&ring, slots, STETHO_RING_SAMPLES);
        stetho_classifier_reset(&classifier);
        classifying = true;
        microphone_record(&ring, CONFIG_STETHO_RECORDING_SECONDS * STETHO_RATE);
        if (STREAMS)
            send_recording();
        await_classifier();
    }
}
