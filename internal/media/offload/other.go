//go:build !linux

package offload

import (
	"errors"
	"net/netip"
	"time"
)

// Only Linux has eBPF, so no Table or Slot is ever made.
type (
	Table struct{}
	Slot  struct{}
)

func Open(Config) (*Table, error) { return nil, errors.New("it needs Linux") }

func (*Table) Slot(netip.AddrPort) (Slot, bool)                 { return Slot{}, false }
func (*Table) Claim(_, _ netip.AddrPort, _ uint32) (Slot, bool) { return Slot{}, false }
func (*Table) DropUnclaimed()                                   {}
func (*Table) Close()                                           {}

func (Slot) Start(*Rule, *Progress, time.Duration) bool { return false }
func (Slot) Renew(time.Duration) bool                   { return false }
func (Slot) Running() bool                              { return false }
func (Slot) Rule() Rule                                 { return Rule{} }
func (Slot) Progress() Progress                         { return Progress{} }
func (Slot) Stop()                                      {}
