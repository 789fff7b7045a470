"""pcap and pcapng: the two containers, and the CAN, serial and Modbus TCP traffic inside them."""
