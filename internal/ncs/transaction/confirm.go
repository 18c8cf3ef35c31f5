package transaction

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tandemgw/tandem/ncs"
)

const (
	// maxReceipts bounds the K: that we send to some 350 octets. A response that
	// is never confirmed only stays in the peer's history until it expires.
	maxReceipts = 32
	// maxRanges is how many ranges of a K: are acted on.
	maxRanges = 64
)

// A receipt is a final response that has come and is still to be confirmed (7.7).
type receipt struct {
	endpoint ncs.Endpoint
	id       ncs.TransactionID
	at       time.Time
}

func (p *Peer) received(endpoint ncs.Endpoint, id ncs.TransactionID) {
	if len(p.receipts) == maxReceipts {
		p.receipts = slices.Delete(p.receipts, 0, 1)
	}
	p.receipts = append(p.receipts, receipt{endpoint, id, time.Now()})
}

// confirmations returns the K: of a command to endpoint, or "". Each response
// is confirmed once, to an endpoint that it came from, and within Thist (7.7).
func (p *Peer) confirmations(endpoint ncs.Endpoint) string {
	ids := make([]ncs.TransactionID, 0, maxReceipts)
	p.receipts = slices.DeleteFunc(p.receipts, func(r receipt) bool {
		if time.Since(r.at) > tHist {
			return true
		}
		covered := r.endpoint.Covers(endpoint)
		if covered {
			ids = append(ids, r.id)
		}
		return covered
	})
	slices.Sort(ids)
	ranges := make([]byte, 0, 64)
	for len(ids) > 0 {
		n := 1
		for n < len(ids) && ids[n] == ids[n-1]+1 {
			n++
		}
		if len(ranges) > 0 {
			ranges = append(ranges, ", "...)
		}
		if ranges = strconv.AppendUint(ranges, uint64(ids[0]), 10); n > 1 {
			ranges = strconv.AppendUint(append(ranges, '-'), uint64(ids[n-1]), 10)
		}
		ids = ids[n:]
	}
	return string(ranges)
}

type idRange struct{ low, high ncs.TransactionID }

type idRanges []idRange

func (rs idRanges) contain(id ncs.TransactionID) bool {
	return slices.ContainsFunc(rs, func(r idRange) bool { return r.low <= id && id <= r.high })
}

// parseRanges reads a K: such as "6234-6255, 6257" (7.2.2.1).
func parseRanges(value string) (ranges idRanges, ok bool) {
	for item := range strings.SplitSeq(value, ",") {
		if strings.TrimSpace(item) == "" {
			continue
		}
		first, last, isRange := strings.Cut(item, "-")
		if !isRange {
			last = first
		}
		low, lowOK := parseID(first)
		high, highOK := parseID(last)
		if !lowOK || !highOK || low > high {
			return nil, false
		}
		if len(ranges) < maxRanges {
			ranges = append(ranges, idRange{low, high})
		}
	}
	return ranges, true
}

func parseID(s string) (ncs.TransactionID, bool) {
	n, err := strconv.ParseUint(strings.TrimSpace(s), 10, 32)
	return ncs.TransactionID(n), err == nil && n <= uint64(ncs.MaxTransactionID)
}
