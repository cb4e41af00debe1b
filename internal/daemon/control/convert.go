package control

import (
	"math"
	"net/netip"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// micros is 32 bits wide because JSON would carry 64 bits as a string.
func micros(d time.Duration) uint32 { return uint32(min(d.Microseconds(), math.MaxUint32)) }

func addressText(a netip.Addr) string {
	if !a.IsValid() {
		return ""
	}
	return a.String()
}

func mepText(m mpls.MEPID) string {
	if m == nil {
		return ""
	}
	return m.String()
}

func modeText(independent bool) string {
	if independent {
		return "independent"
	}
	return "coordinated"
}

func toSession(s *status.Info) *api.Session {
	out := &api.Session{
		Name: s.Name, Fec: s.FEC, Role: string(s.Role), Bootstrap: s.Dialect.String(), Encap: s.Encap.String(),
		State: s.State.String(), LocalDiscriminator: uint32(s.Local), RemoteDiscriminator: uint32(s.Peer.Discriminator),
		TxIntervalUs: micros(s.TxInterval), DetectTimeUs: micros(s.DetectTime), DownCount: s.Downs,
		Defects: s.Defects.Names(), Reason: s.Reason, Since: timestamppb.New(s.Since), Diagnostic: s.Diag.String(),
		RemoteState: s.Peer.State.String(), RemoteDiagnostic: s.Peer.Diag.String(), RemoteAddress: addressText(s.Far),
		Proposed: toTerms(&s.Proposed), Agreed: toTerms(s.Agreed), LastPing: toProbe(s.LastPing, s.Proposed.Dialect),
		PacketsSent: s.Sent, PacketsReceived: s.Received, PacketsDiscarded: s.Discarded,
		Mode: modeText(s.Mode.Independent()), SignalFail: s.SignalFail, Alarm: s.Alarm, Suppressed: s.Defects.Suppressed(), Blocked: s.Blocked, Disabled: s.Disabled,
		ExpectedMepId: mepText(s.ExpectedMEP), ReceivedMepId: mepText(s.ReceivedMEP),
		Changing: s.Changing, RefusedChange: s.RefusedChange, Loss: toLoss(s.Loss), Delay: toDelay(s.Delay),
		Branch: toBranch(s.Branch), Location: toLocation(s.Location, status.ExplainLocation),
	}
	if !s.Began.IsZero() {
		out.DownCountSince = timestamppb.New(s.Began)
	}
	if s.ChangesKey {
		out.UnfinishedChanges = []string{"key"}
	}
	if s.ChangesLabel {
		out.UnfinishedChanges = append(out.UnfinishedChanges, "label")
	}
	if s.CC != 0 {
		out.VccvCc = s.CC.String()
	}
	if s.CV != 0 {
		out.Encap, out.VccvCv = "vccv", s.CV.String()
	}
	if s.Mode == bfd.Initiator {
		out.Mode = s.Mode.String()
	}
	for _, t := range [...]*api.Terms{out.GetProposed(), out.GetAgreed()} {
		if t != nil && s.Dialect == oamtlv.None {
			t.Encap, t.Mode = out.GetEncap(), out.GetMode()
		}
	}
	if f := s.Fallback; f != nil {
		out.Fallback = &api.Fallback{Reason: f.Reason, Lost: f.Lost}
	}
	return out
}

func toTerms(t *status.Terms) *api.Terms {
	if t == nil {
		return nil
	}
	out := &api.Terms{
		Bootstrap: t.Dialect.String(), Encap: t.Encap.String(), Timers: "bfd",
		ForwardIntervalUs: micros(t.Forward), ReverseIntervalUs: micros(t.Reverse), Authentication: t.Auth,
		IngressMepId: mepText(t.IngressMEP), EgressMepId: mepText(t.EgressMEP), Mode: modeText(t.Independent), Functions: t.Functions.Names(),
	}
	if m := t.Loss; m != nil {
		direct := t.Modes&oamtlv.DirectLoss != 0
		out.LossMode, out.LossIntervalUs = lossMode(direct), micros(m.Interval)
		if !direct {
			out.LossTestIntervalUs = micros(m.TestInterval)
		}
		if m.LossThreshold != oamtlv.NoLossThreshold {
			out.LossThreshold = new(m.LossThreshold)
		}
		if m.PerClass {
			out.LossTrafficClass = new(uint32(m.Class))
		}
	}
	if m := t.Delay; m != nil {
		out.DelayIntervalUs, out.DelayThresholdUs = micros(m.Interval), micros(m.DelayThreshold)
		out.DelayTrafficClass = new(uint32(m.Class))
	}
	if t.Fault != nil {
		out.FaultRefreshUs = micros(t.Fault.Refresh)
		if t.Fault.Class != nil {
			out.FaultTrafficClass = new(uint32(*t.Fault.Class))
		}
	}
	if t.TimersInPing {
		out.Timers = "ping"
	}
	if t.Class != nil {
		out.TrafficClass = new(uint32(*t.Class))
	}
	return out
}

// toProbe needs the dialect of the request, if it had one, to name a refusal.
func toProbe(p *probe.Result, asked oamtlv.Dialect) *api.Probe {
	if p == nil {
		return nil
	}
	out := &api.Probe{
		Sequence: p.Sequence, Sent: timestamppb.New(p.Sent), Answered: p.Answered, From: addressText(p.From),
		ReturnCode: uint32(p.Result.Code), ReturnSubcode: uint32(p.Result.Subcode), RttUs: micros(p.RTT), ReversePath: string(p.Reverse),
		Size: uint32(p.Size),
	}
	if p.ReverseErr != nil {
		out.ReverseProblem = p.ReverseErr.Error()
	}
	switch refusal, refused := oamtlv.RefusalName(asked, p.Result.Code); {
	case p.Err != nil:
		out.Result = "not sent: " + p.Err.Error()
	case !p.Answered:
		out.Result = "no reply"
	case p.Reflection != nil:
		out.ReflectorState, out.ReflectorMinIntervalUs = serviceText(p.Reflection.InService), micros(p.Reflection.MinInterval)
		out.Result = map[bool]string{true: "reflected", false: "reflected, out of service"}[p.Reflection.InService]
	case refused:
		out.Result = refusal
	default:
		out.Result = p.Result.String()
	}
	return out
}

// Event returns an event as the API gives it.
func Event(numbered *event.Numbered[status.Event]) *api.WatchResponse {
	if numbered.Event.Group != nil {
		return groupEvent(numbered)
	}
	e, s := &numbered.Event, &numbered.Event.Session
	return &api.WatchResponse{
		Node: e.Node, Cursor: numbered.String(), Source: s.Source, ReturnCode: uint32(s.Reply.Code), ReturnSubcode: uint32(s.Reply.Subcode),
		Sequence: numbered.Sequence, Time: timestamppb.New(e.Time), Kind: string(e.Kind),
		Name: s.Name, Fec: s.FEC, Role: string(s.Role), Bootstrap: s.Dialect.String(), LocalDiscriminator: uint32(s.Local),
		State: s.State.String(), PreviousState: e.Previous.String(), Diagnostic: s.Diag.String(), DownCount: s.Downs,
		Defects: s.Defects.Names(), Reason: s.Reason, Suppressed: s.Defects.Suppressed(), SignalFail: s.SignalFail, Alarm: s.Alarm,
		Branch: toBranch(s.Branch), Location: toLocation(s.Location, status.ExplainLocation),
	}
}
