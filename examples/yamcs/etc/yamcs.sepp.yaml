# The instance: one TCP link to `sepp payload --tcp-port 10015`, and the output of `sepp xtce`.
mdb:
  - type: xtce
    spec: sepp.xml

dataLinks:
  - name: payload
    class: org.yamcs.tctm.TcpTcTmDataLink
    host: 127.0.0.1
    port: 10015
    tmStream: tm_realtime
    tcStream: tc_realtime
    # By default a packet over 1,000 bytes drops the link, and science packets have up to 1,500.
    packetInputStreamClassName: org.yamcs.tctm.CcsdsPacketInputStream
    packetInputStreamArgs: {maxPacketLength: 1500}
    packetPreprocessorClassName: org.yamcs.pus.PusPacketPreprocessor
    packetPreprocessorArgs:
      errorDetection: {type: CRC-16-CCIIT}  # Yamcs spells it so.
      timeEncoding: {type: CUC, epoch: UNIX, implicitPField: -1}
    commandPostprocessorClassName: org.yamcs.pus.PusCommandPostprocessor
    commandPostprocessorArgs:
      errorDetection: {type: CRC-16-CCIIT}

services:
  - class: org.yamcs.archive.XtceTmRecorder
  - class: org.yamcs.archive.EventRecorder
  - class: org.yamcs.pus.PusEventDecoder
    args: {eventIdParameter: /SEPP/event_id, eventTemplateFile: etc/events.yaml}
  - class: org.yamcs.archive.CommandHistoryRecorder
  - class: org.yamcs.archive.ReplayServer
  - class: org.yamcs.ProcessorCreatorService
    args: {name: realtime, type: realtime}

streamConfig:
  tm:
    - {name: tm_realtime, processor: realtime}
  tc:
    - {name: tc_realtime, processor: realtime}
  cmdHist: [cmdhist_realtime]
  event: [events_realtime]
