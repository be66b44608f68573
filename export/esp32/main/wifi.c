#include <string.h>

#include "board.h"
#include "esp_event.h"
#include "esp_netif.h"
#include "esp_wifi.h"
#include "nvs_flash.h"

#define NAME_BYTES (sizeof CONFIG_STETHO_WIFI_NAME - 1)
#define PASSWORD_BYTES (sizeof CONFIG_STETHO_WIFI_PASSWORD - 1)

_Static_assert(NAME_BYTES <= 32 && PASSWORD_BYTES <= 64, "the Wi-Fi name or password is too long");

/* A failed attempt ends in another disconnection, so this never stops trying. */
static void join(void *context, esp_event_base_t base, int32_t event, void *details)
{
    if (event == WIFI_EVENT_STA_START || event == WIFI_EVENT_STA_DISCONNECTED)
        esp_wifi_connect();
}

void wifi_start(void)
{
    if (nvs_flash_init() != ESP_OK) { /* it holds only the radio's calibration and settings */
        ESP_ERROR_CHECK(nvs_flash_erase());
        ESP_ERROR_CHECK(nvs_flash_init());
    }
    ESP_ERROR_CHECK(esp_netif_init());
    ESP_ERROR_CHECK(esp_event_loop_create_default());
    esp_netif_create_default_wifi_sta();

    wifi_init_config_t driver = WIFI_INIT_CONFIG_DEFAULT();
    wifi_config_t network = {.sta = {.threshold.authmode = PASSWORD_BYTES ? WIFI_AUTH_WPA2_PSK : WIFI_AUTH_OPEN}};
    memcpy(network.sta.ssid, CONFIG_STETHO_WIFI_NAME, NAME_BYTES);
    memcpy(network.sta.password, CONFIG_STETHO_WIFI_PASSWORD, PASSWORD_BYTES);
    ESP_ERROR_CHECK(esp_wifi_init(&driver));
    ESP_ERROR_CHECK(esp_wifi_set_storage(WIFI_STORAGE_RAM)); /* keeps its settings out of flash */
    ESP_ERROR_CHECK(esp_event_handler_register(WIFI_EVENT, ESP_EVENT_ANY_ID, join, NULL));
    ESP_ERROR_CHECK(esp_wifi_set_mode(WIFI_MODE_STA));
    ESP_ERROR_CHECK(esp_wifi_set_config(WIFI_IF_STA, &network));
    ESP_ERROR_CHECK(esp_wifi_set_ps(WIFI_PS_NONE)); /* a dozing radio delays every acknowledgement */
    ESP_ERROR_CHECK(esp_wifi_start());
}
