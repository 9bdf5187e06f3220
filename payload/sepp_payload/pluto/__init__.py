"""The PlutoSDR as the payload's radio, through pyadi-iio and libiio."""
