# Made from the mission database by `python -m sepp_protocol.xtce`.
- eventId: BOOTED
  template: "The payload is up. cause={/SEPP/BOOTED_cause}, boot_count={/SEPP/BOOTED_boot_count}"
- eventId: MODE_CHANGED
  template: "The payload entered another mode. mode={/SEPP/MODE_CHANGED_mode}"
- eventId: CONTACT_STARTED
  template: "A ground station is in view. end={/SEPP/CONTACT_STARTED_end}"
- eventId: CONTACT_ENDED
  template: "No ground station is in view."
- eventId: ACQUIRED
  template: "One acquisition is compressed and stored. product={/SEPP/ACQUIRED_product}, acquisition={/SEPP/ACQUIRED_acquisition}, bins={/SEPP/ACQUIRED_bins}, processing_time={/SEPP/ACQUIRED_processing_time}s"
- eventId: PRODUCT_STORED
  template: "A product is closed, whole or cut short. product={/SEPP/PRODUCT_STORED_product}, acquisitions={/SEPP/PRODUCT_STORED_acquisitions}"
- eventId: PRODUCT_QUEUED
  template: "A product waits for downlink. product={/SEPP/PRODUCT_QUEUED_product}, packets={/SEPP/PRODUCT_QUEUED_packets}, bytes={/SEPP/PRODUCT_QUEUED_bytes}B, budget={/SEPP/PRODUCT_QUEUED_budget}B"
- eventId: PRODUCT_SENT
  template: "The last packet of a product has left. product={/SEPP/PRODUCT_SENT_product}, packets={/SEPP/PRODUCT_SENT_packets}, bytes={/SEPP/PRODUCT_SENT_bytes}B"
- eventId: PACKETS_RESENT
  template: "The last packet of a RESEND has left. product={/SEPP/PACKETS_RESENT_product}, packets={/SEPP/PACKETS_RESENT_packets}, bytes={/SEPP/PACKETS_RESENT_bytes}B"
- eventId: GEOLOCATED
  template: "An on-board search is over. Its fixes came first. product={/SEPP/GEOLOCATED_product}, emitters={/SEPP/GEOLOCATED_emitters}, processing_time={/SEPP/GEOLOCATED_processing_time}s"
- eventId: DOWNLINK_PAUSED
  template: "The rest of a product waits for the next contact. product={/SEPP/DOWNLINK_PAUSED_product}, cause={/SEPP/DOWNLINK_PAUSED_cause}, packets={/SEPP/DOWNLINK_PAUSED_packets}"
- eventId: PRODUCT_DROPPED
  template: "The storage policy deleted a product. product={/SEPP/PRODUCT_DROPPED_product}"
- eventId: CLIPPING
  template: "Samples reached the converter's limits: lower the gain. acquisition={/SEPP/CLIPPING_acquisition}, fraction={/SEPP/CLIPPING_fraction}"
- eventId: NAVIGATION_LOST
  template: "An acquisition has no navigation fix. acquisition={/SEPP/NAVIGATION_LOST_acquisition}"
- eventId: WARNING
  template: "Processing went on, but its result may be wrong. reason={/SEPP/WARNING_reason}"
- eventId: OVERRUN
  template: "An acquisition was skipped: the last was still being processed. acquisition={/SEPP/OVERRUN_acquisition}, late_by={/SEPP/OVERRUN_late_by}s"
- eventId: STORAGE_FULL
  template: "Data could not be stored. reason={/SEPP/STORAGE_FULL_reason}"
- eventId: RADIO_FAILURE
  template: "The radio could not tune or capture. reason={/SEPP/RADIO_FAILURE_reason}"
- eventId: SOFTWARE_ERROR
  template: "A software error put the payload in safe mode. reason={/SEPP/SOFTWARE_ERROR_reason}"
