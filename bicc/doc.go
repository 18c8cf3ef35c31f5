// Package bicc reads and writes the messages of Bearer Independent Call Control
// (ITU-T Q.1902.3), with the bearer data that they transport (Q.765.5). It opens
// no sockets, and keeps no state of calls.
//
// A [Message] is a CIC, a type and a flat list of parameters, each of them octets.
// [Parse] reads one and [Message.AppendBinary] writes one. Types such as [Number], [Cause]
// and [Indicators] give the octets their meaning: each has a Param or Params method that
// writes it, and is read by a Parse function or by the method of Message that has its name.
//
// Bearer data is a [BAT], which is a list of elements in one parameter. One of them carries
// a PDU of [github.com/tandemgw/tandem/bicc/bctp], and that in turn a message of
// [github.com/tandemgw/tandem/bicc/ipbcp]. It may not fit in one message, so a node sends
// with [Message.Segment], and takes what it receives through these steps:
//
//  1. [Parse]
//  2. [Message.Screen], for messages and parameters that are unknown
//  3. [Reassembly.Add], with a Reassembly for each call
//  4. [Message.ScreenTransport], for applications and elements that are unknown
//  5. [Message.BAT]
package bicc
