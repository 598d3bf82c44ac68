export const formatZxid = (zxid: number): string => `0x${zxid.toString(16)}`;
