package meter

import (
	"errors"
	"slices"

	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/pm"
)

func (s *Meter) receiveLoss(e *end, in *loop.Message) drop.Reason {
	m, err := pm.ParseLoss(in.Body)
	var count uint64
	var counted bool
	if err == nil {
		count, counted = s.arrived(e, in, &m)
	}
	if m.Response && err == nil {
		m.Counters[1] = count
		return s.toRun(e, in.Channel, &m.Header, func(r *Run) bool { return r.takeLoss(&m, counted) })
	}
	code, reason := s.judge(e, in.Channel, &m.Header, err)
	switch {
	case code == 0:
		return reason
	case code != pm.Success:
	case in.Channel == mpls.ChannelDirectLoss && e.uncounted:
		code = pm.TemporarilyUnavailable
	case counted:
	case e.counted:
		code = pm.TemporarilyUnavailable
	default:
		code = pm.Initializing
		if err := s.Count(e.path); err != nil {
			code, reason = pm.ResourceUnavailable, drop.MeasureRefused
		}
	}
	response := m.Answer(code, MinInterval, count, 0)
	return sent(s.sendLoss(e, in.Channel, classOf(&m.Header), &response), reason)
}

func (s *Meter) receiveDelay(e *end, in *loop.Message) drop.Reason {
	m, err := pm.ParseDelay(in.Body)
	if m.Response && err == nil {
		return s.toRun(e, in.Channel, &m.Header, func(r *Run) bool { return r.takeDelay(&m, in.Arrived) })
	}
	code, reason := s.judge(e, in.Channel, &m.Header, err)
	switch code {
	case 0:
		return reason
	case pm.Success:
		s.offerStamping(e)
	}
	response := m.Answer(code, MinInterval, s.Clock(), in.Arrived, s.Now())
	return sent(s.send(e, in.Channel, m.DS.Class(), response.Append(nil)), reason)
}

// judge returns the code to respond with, or zero for no response, and what to
// count the query under.
func (s *Meter) judge(e *end, c mpls.Channel, h *pm.Header, parsed error) (pm.Code, drop.Reason) {
	code, reason := h.Judge(parsed, MinInterval), drop.None
	if parsed != nil {
		reason = drop.MeasureMalformed
	}
	if errors.Is(parsed, pm.ErrNoHeader) || h.Response || h.Code == pm.NoResponse {
		return 0, reason
	}
	withinRate := e.responses.AllowN(s.Now(), 1)
	switch {
	case !withinRate:
		return 0, drop.MeasureRate
	case !slices.Contains(s.Answers, c):
		return pm.AdministrativeBlock, drop.MeasureRefused
	case code != pm.Success && parsed == nil:
		return code, drop.MeasureRefused
	default:
		return code, reason
	}
}

// classOf returns the traffic class of a loss response (RFC 6374 section 4.2.7).
func classOf(h *pm.Header) mpls.TrafficClass {
	if h.PerClass {
		return h.DS.Class()
	}
	return mpls.MaxTrafficClass
}

func sent(err error, reason drop.Reason) drop.Reason {
	if err != nil {
		return drop.SendFailed
	}
	return reason
}

// toRun gives a response to its measurement. take reports whether it was expected.
func (s *Meter) toRun(e *end, c mpls.Channel, h *pm.Header, take func(*Run) bool) drop.Reason {
	r := s.runs[h.Session]
	switch {
	case r == nil || r.end != e || r.Channel != c:
		return drop.MeasureUnmatched
	case h.Code.IsError():
		r.fail("the far end refused: " + h.Code.String())
	default:
		expected := take(r)
		if !expected {
			return drop.MeasureUnmatched
		}
	}
	return drop.None
}
