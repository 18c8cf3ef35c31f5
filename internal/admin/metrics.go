package admin

import (
	"net/http"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/cluster"
)

func metrics(g *bridge.Gateway) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), collector{g},
	)
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8})
}

type collector struct{ gateway *bridge.Gateway }

// Describe names nothing, so that a metric is written down once, in Collect.
func (collector) Describe(chan<- *prometheus.Desc) {}

// Collect has a line for each metric. A label's values are a fixed set, or names from the
// settings: never a number, an endpoint or a call's id.
func (c collector) Collect(out chan<- prometheus.Metric) {
	s, m := c.gateway.Status(), scrape(out)
	m.gauge("ready", "Whether calls can be taken.", truth(s.Ready))
	m.gauge("draining", "Whether all but emergency calls are refused.", truth(s.Draining))
	m.gauge("alarms", "Things that need the operator.", len(s.Alarms))
	m.gauge("calls", "Calls that are up.", s.Calls)
	m.gauge("media_terminations", "Terminations that are open in the relay.", s.Ports)
	m.gauge("host_streams", "Legs that are attached to the host.", s.Streams)
	m.counter("calls_answered_total", "Calls that were answered, and have ended.", s.Answered)
	m.counter("calls_emergency_total", "Emergency calls that have ended.", s.Emergency)
	m.emit(prometheus.CounterValue, "talk_seconds_total", "Time from answer to end, of calls that have ended.", s.TalkSeconds)
	m.counter("records_lost_total", "Call records that could not be stored.", s.RecordsLost)
	m.counter("rtp_sent_total", "Packets that the relay has sent.", s.RTPSent)
	m.counter("rtp_offloaded_total", "Those of them that the kernel has relayed.", s.RTPOffloaded)
	for reason, n := range map[string]uint64{"unauthentic": s.RTPUnauthentic, "stranger": s.RTPStrangers, "malformed": s.RTPMalformed, "unsent": s.RTPUnsent} {
		m.counter("rtp_dropped_total", "Packets that the relay has dropped.", n, label{"reason", reason})
	}
	for reason, n := range map[string]uint64{"malformed": s.NCSMalformed, "refused": s.NCSRefused, "over_rate": s.NCSDropped} {
		m.counter("ncs_dropped_total", "NCS messages that were not acted on.", n, label{"reason", reason})
	}
	for _, state := range LineStates {
		m.gauge("lines", "Lines in each state.", s.Lines[state], label{"state", string(state)})
	}
	for cause, n := range s.Ended {
		m.counter("calls_ended_total", "Calls that have ended, by Q.850 cause.", n, label{"cause", strconv.Itoa(int(cause))})
	}
	for _, t := range c.gateway.Trunks() {
		trunk := label{"trunk", t.Name}
		m.gauge("trunk_up", "Whether the trunk's exchange can be reached.", truth(t.Up), trunk)
		m.gauge("trunk_cics", "CICs that the trunk has.", t.CICs, trunk)
		m.gauge("trunk_cics_busy", "CICs that have a call.", t.Busy, trunk)
		m.gauge("trunk_cics_blocked", "CICs that either end has blocked.", t.Blocked, trunk)
		m.gauge("trunk_cics_resetting", "CICs that are being reset.", t.Resetting, trunk)
		m.counter("trunk_dropped_total", "BICC messages that were not acted on.", t.Dropped, trunk)
	}
	if s.Node != "" {
		m.gauge("cluster_records_waiting", "Call records that have yet to reach the cluster's stream.", s.RecordsWaiting)
		m.counter("cluster_records_unpublished_total", "Call records that will never reach it.", s.RecordsUnpublished)
	}
	for _, n := range c.gateway.Nodes() {
		m.gauge("cluster_node_up", "Whether the node is seen on NATS.", truth(n.State == cluster.Up || n.State == cluster.Draining), label{"node", n.Name})
		m.gauge("cluster_node_groups", "Groups of lines that the node has under lease.", n.Groups, label{"node", n.Name})
	}
	for _, l := range c.gateway.Links() {
		m.gauge("link_up", "Whether the signalling link is up.", truth(l.Up), label{"link", l.Name})
		m.counter("link_dropped_total", "Messages and connections that the link has refused.", l.Dropped, label{"link", l.Name})
	}
	for _, g := range c.gateway.MediaGateways() {
		m.gauge("gateway_in_service", "Whether the media gateway takes calls.", truth(g.State == "in-service"), label{"gateway", g.Name})
		m.gauge("gateway_contexts", "Contexts that are held in the media gateway.", g.Contexts, label{"gateway", g.Name})
	}
}

type (
	scrape chan<- prometheus.Metric
	label  struct{ name, value string }
)

func (m scrape) gauge(name, help string, value int, labels ...label) {
	m.emit(prometheus.GaugeValue, name, help, float64(value), labels...)
}

func (m scrape) counter(name, help string, value uint64, labels ...label) {
	m.emit(prometheus.CounterValue, name, help, float64(value), labels...)
}

func (m scrape) emit(kind prometheus.ValueType, name, help string, value float64, labels ...label) {
	pairs := prometheus.Labels{}
	for _, l := range labels {
		pairs[l.name] = l.value
	}
	desc := prometheus.NewDesc("tandem_"+name, help, nil, pairs)
	metric, err := prometheus.NewConstMetric(desc, kind, value)
	if err != nil {
		metric = prometheus.NewInvalidMetric(desc, err)
	}
	m <- metric
}

func truth(b bool) int {
	if b {
		return 1
	}
	return 0
}
