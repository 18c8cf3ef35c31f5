package cbc

import (
	"cmp"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
)

// A Procedure is a change of service (clauses 8 and 9). Most can come from either side.
type Procedure uint8

// The procedures.
const (
	// Restart is a BIWF's registration (8.3.1.1), or a controller's return to service (8.2.1.2).
	Restart Procedure = iota + 1
	// HandOff is a controller's order to register again (8.2.1.1), or that registration (8.3.1.2).
	HandOff
	// Reconnect says that contact was lost and has been regained (8.3.1.3).
	Reconnect
	// Failover is a registration with a controller other than the one that was lost (H.248.1 11.5).
	Failover
	// Restore returns terminations or a BIWF to service (8.3.1.4).
	Restore
	// Drain and Cancel take them out of service: gracefully, or at once (8.2.1.3, 8.3.1.5).
	Drain
	Cancel
	// LoseCapability and RegainCapability are a BIWF's change of capability (8.3.1.6).
	LoseCapability
	RegainCapability
)

// procedures gives each its method, and its usual reason.
var procedures = map[Procedure]h248.Services{
	Restart:          {Method: h248.Restart, Reason: h248.ReasonColdBoot},
	HandOff:          {Method: h248.HandOff, Reason: h248.ReasonMGCDirected},
	Reconnect:        {Method: h248.Disconnected, Reason: h248.ReasonRestored},
	Failover:         {Method: h248.Failover, Reason: h248.ReasonMGCImpendingFailure},
	Restore:          {Method: h248.Restart, Reason: h248.ReasonRestored},
	Drain:            {Method: h248.Graceful, Reason: h248.ReasonOutOfService},
	Cancel:           {Method: h248.Forced, Reason: h248.ReasonOutOfService},
	LoseCapability:   {Method: h248.Disconnected, Reason: h248.ReasonMediaCapabilityFailure},
	RegainCapability: {Method: h248.Restart, Reason: h248.ReasonMediaCapabilityFailure},
}

// A Service is a ServiceChange, or with no Procedure the reply to one.
type Service struct {
	Procedure Procedure
	// Termination is [h248.Root] by default, and Reason the procedure's usual one: for Restart, a cold boot.
	Termination h248.TerminationID
	Reason      h248.Reason
	Delay       time.Duration
	// Version is the highest that the sender speaks; in a reply, the one to use.
	Version int
	Time    h248.Timestamp
	// Controller is where the BIWF is to register instead.
	Controller h248.MID
	// Address, or just Port, is where the sender wants later requests.
	Address h248.MID
	Port    uint16
}

// Command returns the ServiceChange command, or its reply.
func (s Service) Command() h248.Command {
	d := procedures[s.Procedure]
	d.Reason, d.Delay, d.Version, d.Time = cmp.Or(s.Reason, d.Reason), uint32(s.Delay/time.Second), s.Version, s.Time
	d.MgcIDToTry, d.Address, d.Port = s.Controller, s.Address, s.Port
	c := h248.Command{Verb: h248.ServiceChange, Termination: cmp.Or(s.Termination, h248.Root)}
	if d != (h248.Services{}) {
		c.Services = &d
	}
	return c
}

// ReadService reads a ServiceChange command, or its reply.
func ReadService(c h248.Command) Service {
	d := cmp.Or(c.Services, &h248.Services{})
	s := Service{
		Termination: c.Termination, Reason: d.Reason, Delay: time.Duration(d.Delay) * time.Second,
		Version: d.Version, Time: d.Time, Controller: d.MgcIDToTry, Address: d.Address, Port: d.Port,
	}
	capability := d.Reason >= h248.ReasonMediaCapabilityFailure && d.Reason <= h248.ReasonCapabilitiesChanged && d.Reason != h248.ReasonStateLost
	switch {
	case d.Method == h248.Restart && capability:
		s.Procedure = RegainCapability
	case d.Method == h248.Disconnected && capability:
		s.Procedure = LoseCapability
	case d.Method == h248.Restart && d.Reason == h248.ReasonRestored:
		s.Procedure = Restore
	default:
		s.Procedure = map[h248.Method]Procedure{
			h248.Restart: Restart, h248.HandOff: HandOff, h248.Disconnected: Reconnect, h248.Failover: Failover, h248.Graceful: Drain, h248.Forced: Cancel,
		}[d.Method]
	}
	return s
}
