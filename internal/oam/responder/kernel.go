package responder

import (
	"cmp"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/oam/forwarding"
)

// This file answers for the kernel, where that forwards the user traffic.

func (s *Responder) checkSwitching(r *Request) *forwarding.Mismatch {
	if s.Kernel == nil {
		return nil
	}
	return s.Kernel.Switching(r.switching.paths, r.Came.Link)
}

func (s *Responder) checkEnding(r *Request) *forwarding.Mismatch {
	if s.Kernel == nil || r.Path == nil || r.Path.IsPseudowire() || len(r.Came.Labels) == 0 {
		return nil
	}
	return cmp.Or(s.Kernel.Arriving(r.Came.Link, r.Came.Labels[0].Label), s.Kernel.Ending(r.Path, r.Came.Link))
}

// refuseForKernel logs the cause, since a return code cannot tell it.
func (s *Responder) refuseForKernel(r *Request, m *forwarding.Mismatch, depth int) Verdict {
	s.Log.Warn("the kernel would not forward an echo request", zap.Stringer("from", r.From), zap.Stringer("fec", r.FECs), zap.String("reason", m.Reason))
	return Verdict{Result: atDepth(m.Code, depth)}
}
