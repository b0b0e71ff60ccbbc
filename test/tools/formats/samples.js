// The same three requests in each trace format. A row of REQUESTS has the operation, file, offset and length.
export const REQUESTS = [
  ['write', '/run/my out', 0, 4096],
  ['write', '/run/my out', 4096, 100],
  ['read', '/run/in', 8192, 65536],
];

export const SAMPLES = {
  csv: `op,offset,length,file,rank,time
write,0,4096,/run/my out,0,0.5
write,4096,100,/run/my out,0,0.75
read,8192,65536,/run/in,1,1.25
`,
  dxt: `# darshan log version: 3.41
# DXT, file_id: 1, file_name: /run/my out
# Module Rank Wt/Rd Segment Offset Length Start(s) End(s)
 X_POSIX 0 write 0 0 4096 0.5000 0.6000
 X_POSIX 0 write 1 4096 100 0.7500 0.8000 [ 3]

# DXT, file_id: 2, file_name: /run/in
 X_POSIX 1 read 0 8192 65536 1.2500 1.3000
`,
  fio2: `fio version 2 iolog
/run/my out add
/run/my out open
/run/my out write 0 4096
/run/my out write 4096 100
/run/in read 8192 65536
/run/my out close
`,
  fio3: `fio version 3 iolog
10 /run/my out open
500000 /run/my out write 0 4096
750000 /run/my out write 4096 100
1250000 /run/in read 8192 65536
`,
};
