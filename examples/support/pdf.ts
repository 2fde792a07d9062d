// A one-page PDF with an empty signature field. Real programs get one from a @signpdf/placeholder package.
import { DEFAULT_BYTE_RANGE_PLACEHOLDER } from '@signpdf/utils';

const SIGNATURE_ROOM = 8192;

export function pdfWithPlaceholder(): Buffer {
  const range = `0${` /${DEFAULT_BYTE_RANGE_PLACEHOLDER}`.repeat(3)}`;
  const objects = [
    '/Type /Catalog /Pages 2 0 R /AcroForm << /Fields [4 0 R] /SigFlags 3 >>',
    '/Type /Pages /Kids [3 0 R] /Count 1',
    '/Type /Page /Parent 2 0 R /MediaBox [0 0 595 842] /Annots [4 0 R]',
    '/Type /Annot /Subtype /Widget /FT /Sig /T (Signature) /Rect [0 0 0 0] /P 3 0 R /V 5 0 R',
    `/Type /Sig /Filter /Adobe.PPKLite /SubFilter /ETSI.CAdES.detached /ByteRange [${range}] /Contents <${'00'.repeat(SIGNATURE_ROOM)}>`,
  ];
  let file = '%PDF-1.7\n';
  let table = `xref\n0 ${objects.length + 1}\n0000000000 65535 f \n`;
  for (const [index, object] of objects.entries()) {
    table += `${String(file.length).padStart(10, '0')} 00000 n \n`;
    file += `${index + 1} 0 obj\n<< ${object} >>\nendobj\n`;
  }
  const trailer = `trailer\n<< /Size ${objects.length + 1} /Root 1 0 R >>\nstartxref\n${file.length}\n%%EOF`;
  return Buffer.from(file + table + trailer);
}
