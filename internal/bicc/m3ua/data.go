package m3ua

import "encoding/binary"

// A PointCode is the address of a signalling point.
type PointCode uint32

// Service indicators.
const (
	ServiceBICC = 13
	ServiceH248 = 14
)

// Network indicators.
const (
	NetworkInternational = iota
	NetworkInternationalSpare
	NetworkNational
	NetworkNationalSpare
)

// Data is a user's message with its routing label (3.3.1).
type Data struct {
	OPC, DPC PointCode
	// Service, Network, Priority and SLS are MTP3's SI, NI, MP and SLS.
	Service, Network, Priority, SLS uint8
	Payload                         []byte
}

const labelSize = 12

func (d Data) param() param {
	b := binary.BigEndian.AppendUint32(nil, uint32(d.OPC))
	b = binary.BigEndian.AppendUint32(b, uint32(d.DPC))
	return param{tagProtocolData, append(append(b, d.Service, d.Network, d.Priority, d.SLS), d.Payload...)}
}

func (m message) data() (Data, errorCode) {
	b := m.get(tagProtocolData)
	switch {
	case b == nil:
		return Data{}, errMissingParameter
	case len(b) < labelSize:
		return Data{}, errParameterField
	}
	opc, dpc := binary.BigEndian.Uint32(b), binary.BigEndian.Uint32(b[4:])
	return Data{PointCode(opc), PointCode(dpc), b[8], b[9], b[10], b[11], b[labelSize:]}, 0
}

// ParseData returns what a whole DATA message carries, and false for anything else.
func ParseData(frame []byte) (Data, bool) {
	m, code := parse(frame)
	if code != 0 || m.kind != kindDATA {
		return Data{}, false
	}
	d, code := m.data()
	return d, code == 0
}
