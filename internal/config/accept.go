package config

import (
	"math"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/accept"
	"github.com/lspoam/lspoam/mpls"
)

const (
	defaultDetectMult = 3
	longestInterval   = time.Hour
)

var measurements = []mpls.Channel{mpls.ChannelDirectLoss, mpls.ChannelInferredLoss, mpls.ChannelDelay}

func (v value) interval(fallback time.Duration) time.Duration {
	return v.duration(fallback, bfd.MinInterval, longestInterval)
}

func (v value) detectMult() uint8 { return uint8(v.number(defaultDetectMult, 1, math.MaxUint8)) }

func (c *Config) readAccept(v value) accept.Policy {
	m := v.mapping()
	defer m.finish()
	var p accept.Policy
	for _, from := range m.get("from").list() {
		p.From = append(p.From, from.prefix())
	}
	p.MinInterval = m.get("min_interval").interval(10 * time.Millisecond)
	p.DetectMult = m.get("multiplier").detectMult()

	p.Node.Sessions = int(m.get("max_sessions").number(10_000, 0, math.MaxInt32))
	p.PerSource.Sessions = m.get("max_sessions_per_source").count(p.Node.Sessions)
	p.Node.PacketRate = m.get("max_packet_rate").count(2_000_000)
	p.PerSource.PacketRate = m.get("max_packet_rate_per_source").count(p.Node.PacketRate)
	p.Node.MeasureRate = m.get("max_measure_rate").count(20_000)
	p.Measure = readChoices(m.get("measure"), measurements, measurements)
	p.RequestRate = m.get("request_rate").count(2000)

	p.RequireAuth = m.get("require_auth").flag()
	for _, v := range m.get("keys").list() {
		m := v.mapping()
		p.Keys = append(p.Keys, accept.SourceKey{From: m.required("from").prefix(), Key: c.key(m.required("key"))})
		m.finish()
	}
	p.ReturnPort = readReturnPort(m, bfd.PortMultihop)
	p.Consequences = readConsequences(m)
	p.Expire = m.get("expire").duration(30*time.Second, time.Second, 24*time.Hour)
	return p
}
