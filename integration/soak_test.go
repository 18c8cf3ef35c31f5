//go:build soak

package integration

import "testing"

func TestSoakTenThousandCallsLeaveNothing(t *testing.T) { churn(t, 10_000) }
